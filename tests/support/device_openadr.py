"""A small OpenADR 3 server."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from math import inf
from urllib.parse import parse_qsl, urlsplit

from device_bench import LOOPBACK


def event(id, kind, *values, start="2027-01-12T16:00:00Z", each="PT1H", **keys):
    intervals = [
        {"id": index, "payloads": [{"type": kind, "values": value if isinstance(value, list) else [value]}]}
        for index, value in enumerate(values)
    ]
    return {
        "id": id,
        "programID": "p1",
        "intervalPeriod": {"start": start, "duration": each},
        "intervals": intervals,
    } | keys


class Vtn(BaseHTTPRequestHandler):
    """As much of a server as a client meets. It gives two events a page, whatever is asked for."""

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        if form != {"grant_type": "client_credentials", "client_id": "site", "client_secret": "open-sesame"}:
            return self.answer(401, form)
        self.server.token = f"sesame-token-{self.server.issued}"
        self.server.issued += 1
        return self.answer(200, {"access_token": self.server.token, "token_type": "Bearer", "expires_in": 3600})

    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        if self.headers["Authorization"] != f"Bearer {self.server.token}":
            return self.answer(401, {})
        if (skip := int(query["skip"])) >= self.server.fails_from:
            return self.answer(*self.server.failure)
        shown = [each for each in self.server.events if each["programID"] == query["programID"]]
        shown = [each for each in shown if ("targets" in each) == ("targets" in query)]
        return self.answer(200, shown[skip : skip + 2])

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *arguments):
        pass


@contextmanager
def serving_events():
    with HTTPServer((LOOPBACK, 0), Vtn) as server:
        server.events, server.token, server.issued, server.fails_from = [], None, 0, inf
        url = f"http://{LOOPBACK}:{server.server_port}"
        oauth = {"token_url": f"{url}/auth/token", "client_id": "site", "client_secret_env": "VTN_SECRET"}
        server.settings = {"url": url, "program": "p1", "targets": ["north"], "oauth": oauth}
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()

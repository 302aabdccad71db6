"""Mocks of weather and price services on loopback. Their replies are written from each service's documented shape."""

import json
import math
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

HOUR, DAY = 3600, 86_400
MIDNIGHT = int(datetime(2024, 6, 3, tzinfo=UTC).timestamp())


def at(hours):
    return MIDNIGHT + round(hours * HOUR)


def iso(hours, layout="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(at(hours), UTC).strftime(layout)


@dataclass
class Request:
    path: str
    query: dict
    headers: dict
    body: bytes


@dataclass
class Mock:
    """`answer(request)` gives a body, or (status, body), or (status, body, headers). A body may be JSON or pieces."""

    answer: object
    heard: list
    url: str = ""


@contextmanager
def mock_service(answer=None):
    mock = Mock(answer, [])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            mock.heard.append(request := Request(address.path, dict(parse_qsl(address.query)), self.headers, sent))
            answer = mock.answer(request) if callable(mock.answer) else mock.answer
            status, body, headers = (*answer, {})[:3] if isinstance(answer, tuple) else (200, answer, {})
            body = json.dumps(body) if isinstance(body, dict | list) else body
            body = body.encode() if isinstance(body, str) else body
            with suppress(OSError):
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                for piece in [body] if isinstance(body, bytes) else body:
                    self.wfile.write(piece)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        mock.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        server.shutdown()


def awattar(price=lambda hour: 100 + hour % 24, until=math.inf):
    """Prices in EUR/MWh by the hour from MIDNIGHT, up to an hour."""

    def answer(request):
        first, stop = (int(request.query[key]) // 1000 for key in ("start", "end"))
        data = [
            {"start_timestamp": s * 1000, "end_timestamp": (s + HOUR) * 1000, "marketprice": price(hour)}
            for s in range(first, stop, HOUR)
            if (hour := (s - MIDNIGHT) // HOUR) < until
        ]
        return {"object": "list", "data": data}

    return answer


def open_meteo(value, today=0):
    """`value(name, hour from MIDNIGHT)` gives each variable. `today` is the day, from MIDNIGHT, of a forecast."""

    def answer(request):
        query = request.query
        if "start_date" in query:
            first, last = (datetime.fromisoformat(f"{query[key]}T00:00Z") for key in ("start_date", "end_date"))
            times = range(int(first.timestamp()), int(last.timestamp()) + DAY, HOUR)
        else:
            times = range(at(24 * today), at(24 * (today + int(query["forecast_days"]))), HOUR)
        hourly = {name: [value(name, (s - MIDNIGHT) // HOUR) for s in times] for name in query["hourly"].split(",")}
        return {"utc_offset_seconds": 0, "hourly": {"time": list(times), **hourly}}

    return answer

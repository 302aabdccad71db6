"""One HTTP exchange, capped in size and time. It logs nothing, since an address may hold a key."""

import http.client
import threading
import time
import urllib.request
import zlib
from collections.abc import Mapping
from concurrent.futures import Future
from typing import NamedTuple

from gridkeel.providers.refusal import Refusal

MOST_BYTES = 20_000_000
LONGEST_S = 45.0


class Response(NamedTuple):
    status: int
    headers: Mapping[str, str]  # by their names in lower case
    body: bytes


def exchange(url: str, headers: Mapping[str, str], body: bytes | None) -> Response:
    """Return the response, whatever its status. No redirect is followed: it would take the key along."""
    done: Future[Response] = Future()

    def work() -> None:
        try:
            done.set_result(_exchange(url, headers, body, time.monotonic() + LONGEST_S))
        except Exception as error:
            done.set_exception(error)

    # A socket's timeout starts again with every byte, and does not cover the name's lookup.
    threading.Thread(target=work, daemon=True).start()
    try:
        return done.result(LONGEST_S)
    except TimeoutError:
        raise Refusal(f"gives no whole reply within {LONGEST_S:g} s") from None
    except (OSError, http.client.HTTPException, zlib.error, ValueError) as error:
        cause = getattr(error, "reason", error)
        cause = cause if isinstance(cause, Exception) else error
        raise Refusal(f"cannot be reached ({getattr(cause, 'strerror', None) or type(cause).__name__})") from None


def _exchange(url: str, headers: Mapping[str, str], body: bytes | None, deadline_s: float) -> Response:
    opener = urllib.request.OpenerDirector()
    for handler in (urllib.request.ProxyHandler, urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
        opener.add_handler(handler())
    request, read = urllib.request.Request(url, body, {"Accept-Encoding": "gzip", **headers}), bytearray()
    with opener.open(request, timeout=LONGEST_S) as response:
        while len(read) <= MOST_BYTES and (piece := response.read1(65_536)):
            read += piece
            if time.monotonic() > deadline_s:
                raise TimeoutError
        if response.length and len(read) <= MOST_BYTES:
            raise http.client.IncompleteRead(b"")
        found = {name.lower(): value for name, value in response.headers.items()}
    if found.get("content-encoding") == "gzip" and len(read) <= MOST_BYTES:
        read = bytearray(zlib.decompressobj(wbits=31).decompress(read, MOST_BYTES + 1))
    if len(read) > MOST_BYTES:
        raise Refusal(f"sends a reply of over {MOST_BYTES / 10**6:g} MB")
    return Response(response.status, found, bytes(read))

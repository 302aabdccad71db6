"""Fetches a feed's address, with the day and the token filled in."""

import re
from datetime import date, timedelta
from urllib.parse import quote

import httpx

from gridkeel.errors import InputError
from gridkeel.live.http import at_most
from gridkeel.model.devices.fields import secret
from gridkeel.site.live import Feed

MOST_BYTES = 5_000_000
_DAY = re.compile(r"\{day([+-]\d{1,3})?(?::([^{}]+))?\}")


async def download(client: httpx.AsyncClient, feed: Feed, today: date) -> bytes:
    url = _DAY.sub(lambda day: f"{today + timedelta(int(day[1] or 0)):{day[2] or ''}}", feed.url or "")
    token = secret(feed.token_env) if feed.token_env else ""
    headers = {"Authorization": f"Bearer {token}"} if token and "{token}" not in url else {}
    async with client.stream("GET", url.replace("{token}", quote(token, safe="")), headers=headers) as reply:
        if not reply.is_success:
            raise InputError(f"the server answers HTTP {reply.status_code}.")
        body = await at_most(MOST_BYTES, reply.aiter_bytes())
    if body is None:
        raise InputError(f"the reply is larger than {MOST_BYTES // 10**6} MB. Ask for a shorter period.")
    return body

"""`gridkeel run` as its own process."""

import asyncio
import json
import os
import sys
from contextlib import asynccontextmanager

import httpx
from device_bench import LOOPBACK, free_port, until

TOKEN, PATIENCE_S = "a-token-for-the-whole-run", 120


class Run:
    def __init__(self, process, http):
        self.process, self.http = process, http

    async def get(self, path):
        try:
            reply = await self.http.get(path)
        except httpx.TransportError:
            assert self.process.returncode is None, await self.process.stdout.read()
            await asyncio.sleep(0.2)
            return {}
        await asyncio.sleep(0.1)
        return reply.json() if reply.is_success else {}

    async def shows(self, path, key, value):
        async def look():
            return (found := await self.get(path)).get(key) == value and found

        return await until(look, PATIENCE_S)

    async def stop(self, number):
        self.process.send_signal(number)
        return (await asyncio.wait_for(self.process.communicate(), PATIENCE_S))[0].decode()


@asynccontextmanager
async def running(folder, data, *flags):
    (path := folder / "site.yaml").write_text(json.dumps(data))
    port = free_port()
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "gridkeel", "run", path, "--port", str(port), *flags),
        env=os.environ | {"GRIDKEEL_TOKEN": TOKEN, "GRIDKEEL_DEBUG": "1"},
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    keys = {"base_url": f"http://{LOOPBACK}:{port}/api/v1", "headers": {"Authorization": f"Bearer {TOKEN}"}}
    try:
        async with httpx.AsyncClient(timeout=PATIENCE_S, **keys) as http:
            yield Run(process, http)
    finally:
        if process.returncode is None:
            process.kill()
            await process.communicate()

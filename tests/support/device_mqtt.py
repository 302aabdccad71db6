"""A mosquitto of the test's own, and a client that hears all that is said on it."""

import asyncio
import os
import shutil
import socket
import subprocess
import time
from contextlib import asynccontextmanager

import aiomqtt
from device_bench import LOOPBACK, free_port, until


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    assert found, f"{name} is not installed"
    return found


class Mosquitto:
    def __init__(self, folder):
        self.port, self._folder, self._process = free_port(), folder, None
        self.settings = {"host": LOOPBACK, "port": self.port}

    def start(self, *lines):
        """`user root` keeps it, where tests run as root, able to read the test's files."""
        lines = [
            f"listener {self.port} {LOOPBACK}",
            "persistence false",
            "user root",
            "set_tcp_nodelay true",
            *(lines or ["allow_anonymous true"]),
        ]
        (config := self._folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self._process = subprocess.Popen([program("mosquitto"), "-c", config], stderr=subprocess.DEVNULL)
        while self._process.poll() is None:
            try:
                return socket.create_connection((LOOPBACK, self.port)).close()
            except OSError:
                time.sleep(0.01)
        raise AssertionError("mosquitto did not start")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @asynccontextmanager
    async def client(self):
        async with aiomqtt.Client(LOOPBACK, self.port) as client:
            await client.subscribe("#", qos=1)
            listener = Listener(client)
            task = asyncio.create_task(listener.listen())
            try:
                yield listener
            finally:
                task.cancel()
                await asyncio.gather(task, return_exceptions=True)


class Listener:
    def __init__(self, client):
        self._client, self.heard = client, []

    async def listen(self):
        async for message in self._client.messages:
            self.heard.append((message.topic.value, message.payload.decode()))

    async def say(self, topic, payload, retain=False):
        await self._client.publish(topic, payload, qos=1, retain=retain)

    def on(self, topic):
        return [payload for each, payload in self.heard if each == topic]

    async def hears(self, topic, payload):
        await until(lambda: self.on(topic)[-1:] == [payload])

    async def catch_up(self):
        """All that the broker took before now has been heard."""
        await self.say("test/mark", mark := str(time.monotonic_ns()))
        await self.hears("test/mark", mark)

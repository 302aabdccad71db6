"""The connection to the MQTT broker, made again whenever it is lost."""

import asyncio
import ssl
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import aiomqtt

from gridkeel.errors import InputError
from gridkeel.live.devices.background import SILENT_LOG, Alert
from gridkeel.live.devices.driver import Silent
from gridkeel.model.devices.fields import secret
from gridkeel.site.connections import Mqtt

Handler = Callable[[bytes, bool], None]  # a message, and whether it is an old one that the broker retained
RETRY_S = (0.5, 15.0)  # at first, and at most
_TIMEOUT_S = 5.0
_MOST_WAITING = 1000


class Broker:
    """A client of the broker. With `announces`, it keeps `online` or `offline` on its availability topic."""

    def __init__(self, settings: Mqtt, folder: Path, alert: Alert, *, announces: bool) -> None:
        self._settings, self._alert, self._announces = settings, alert, announces
        self._password = secret(settings.password_env) if settings.password_env else None
        self._tls = _tls(settings, folder)
        self._port = settings.port or (8883 if settings.tls else 1883)
        self._handlers: defaultdict[str, list[Handler]] = defaultdict(list)
        self._client: aiomqtt.Client | None = None
        self.availability_topic = f"{settings.topic}/availability"
        self.connections = 0  # how many there have been
        self.problem = f"The broker at {settings.host}:{self._port} has not answered yet."

    @property
    def is_connected(self) -> bool:
        return self._client is not None

    def subscribe(self, topic: str, handler: Handler) -> None:
        """Subscribe to a topic. Call this before it runs."""
        self._handlers[topic].append(handler)

    async def publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Publish a message now or never: an old command is worse than none."""
        if self._client is None:
            raise Silent(self.problem)
        try:
            await self._client.publish(topic, payload, qos=1, retain=retain)
        except aiomqtt.MqttError:
            raise Silent("The broker did not take a message.") from None

    async def run(self) -> None:
        pause_s = RETRY_S[0]
        while True:
            try:
                async with self._new_client() as client:
                    pause_s = RETRY_S[0]
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                refusal = isinstance(error, aiomqtt.exceptions.MqttConnectError)
                what = "refuses the user or the password" if refusal else "cannot be reached"
                what = "has a certificate that is not trusted" if "CERTIFICATE_VERIFY" in str(error) else what
                self.problem = f"The broker at {self._settings.host}:{self._port} {what}."
                self._alert("broker", self.problem)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, RETRY_S[1])

    def _new_client(self) -> aiomqtt.Client:
        return aiomqtt.Client(
            self._settings.host,
            self._port,
            username=self._settings.username,
            password=self._password,
            tls_context=self._tls,
            will=aiomqtt.Will(self.availability_topic, "offline", 1, True) if self._announces else None,
            keepalive=15,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=_MOST_WAITING,
            logger=SILENT_LOG,
        )

    async def _serve(self, client: aiomqtt.Client) -> None:
        if self._handlers:
            await client.subscribe([(topic, 1) for topic in self._handlers])
        if self._announces:
            await client.publish(self.availability_topic, "online", qos=1, retain=True)
        self._client, self.connections = client, self.connections + 1
        try:
            self._alert("broker", None)
            async for message in client.messages:
                for handler in self._handlers.get(message.topic.value, ()):
                    handler(message.payload, message.retain)
        except asyncio.CancelledError:
            if self._announces:  # the last will is not sent on a clean exit
                with suppress(aiomqtt.MqttError):
                    await client.publish(self.availability_topic, "offline", qos=1, retain=True, timeout=2)
            raise
        finally:
            self._client = None


def _tls(settings: Mqtt, folder: Path) -> ssl.SSLContext | None:
    if not settings.tls:
        return None
    try:
        return ssl.create_default_context(cafile=folder / settings.ca_file if settings.ca_file else None)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot load ca_file: {error}. Give a PEM file.") from None

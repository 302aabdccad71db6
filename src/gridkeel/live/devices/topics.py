"""A device that is read and commanded through MQTT topics."""

import json
import time
from collections.abc import Iterable
from string import Template
from typing import Any

from gridkeel.live.devices.broker import Broker
from gridkeel.live.devices.driver import DeviceSample, Disobeys, Garbage, Silent
from gridkeel.live.devices.json_values import field_of, number_in
from gridkeel.live.devices.modes import ModeDriver
from gridkeel.model.devices.mqtt import MqttDevice, TopicAction, TopicMessage, TopicSetpoint, TopicTerm

ECHO_S = 10.0  # how long a device may take to report a new set-point
_MOST_BYTES = 100_000


class _Watch:
    """The latest value on one topic."""

    def __init__(self, broker: Broker, settings: TopicTerm) -> None:
        self._broker, self.settings = broker, settings
        self._value: str | None = None
        self._connection = 0
        self.heard_s = 0.0
        broker.subscribe(settings.topic, self._hear)

    def _hear(self, payload: bytes, retained: bool) -> None:
        if retained and not self.settings.on_change:  # nobody knows how old it is
            return
        text = payload[:_MOST_BYTES].decode(errors="replace")
        try:
            found = field_of(json.loads(text), self.settings.field) if self.settings.field else text
        except LookupError:  # devices send several kinds of message on one topic
            return
        except (ValueError, RecursionError):
            found = f"{text} (no JSON)"
        self._value, self.heard_s, self._connection = str(found), time.monotonic(), self._broker.connections

    def value(self) -> float:
        topic, field = self.settings.topic, self.settings.field
        if self._value is None or self._connection != self._broker.connections:
            raise Silent(f"Nothing new has come on {topic}" + (f" with the field {field}." if field else "."))
        return number_in(self._value, topic) * self.settings.scale


class Topics(ModeDriver[TopicAction]):
    def __init__(self, broker: Broker, settings: MqttDevice) -> None:
        super().__init__(settings, settings.modes)
        self._broker, self._settings = broker, settings
        self._watches = {
            name: [_Watch(broker, term) for term in (reading, *reading.plus)] for name, reading in settings.read.items()
        }
        self._kept_alive = 0, 0.0  # on which connection, and when
        setpoint = settings.setpoint
        self._echo = _Watch(broker, setpoint.read_back) if setpoint and setpoint.read_back else None
        self._unconfirmed: list[tuple[float, float]] = []  # when each set-point was sent, and its kW
        self.about = f"MQTT on {next(iter(settings.read.values())).topic}"
        if settings.falls_back is None and setpoint:
            self.falls_back = "revert_s" in Template(setpoint.payload).get_identifiers()
        self.means = "switch" if settings.switch and not setpoint else "setpoint"

    async def read(self) -> DeviceSample:
        if not self._broker.is_connected:
            raise Silent(self._broker.problem)
        await self._keep_alive()
        values = {name: sum(watch.value() for watch in watches) for name, watches in self._watches.items()}
        timed = [
            (name, watch) for name, each in self._watches.items() for watch in each if not watch.settings.on_change
        ]
        for _, watch in timed:
            if time.monotonic() - watch.heard_s > self._settings.stale_after.total_seconds():
                raise Silent(f"Nothing new has come on {watch.settings.topic}.")
        heard_s = (watch.heard_s for name, watch in timed if name == "power_kw")
        return DeviceSample(values, max(heard_s, default=time.monotonic()))

    async def _keep_alive(self) -> None:
        if message := self._settings.keep_alive:
            connection, sent_s = self._kept_alive
            if connection != self._broker.connections or time.monotonic() - sent_s >= message.every.total_seconds():
                await self._broker.publish(message.topic, message.payload)
                self._kept_alive = self._broker.connections, time.monotonic()

    async def perform(self, action: TopicAction, content: Any) -> None:
        await self._broker.publish(action.topic, str(content))

    async def write(self, power_kw: float) -> None:
        if setpoint := self._settings.setpoint:
            await self._broker.publish(setpoint.topic, self._payload(setpoint, power_kw))
        await self._publish(self._settings.take_control)
        if switch := self._settings.switch:
            await self._broker.publish(switch.topic, switch.on_payload if power_kw else switch.off_payload)
        if self._echo:
            self._check_echo(self._echo, power_kw)

    async def write_reactive(self, reactive_kvar: float) -> None:
        if (setpoint := self._settings.reactive_setpoint) is None:
            raise Disobeys("Give its device a `reactive_setpoint`.")
        await self._broker.publish(setpoint.topic, self._payload(setpoint, reactive_kvar))

    async def hand_back_reactive(self) -> None:
        if self._settings.reactive_setpoint:
            await self.write_reactive(0.0)

    async def hand_back(self) -> None:
        self._unconfirmed.clear()
        await super().hand_back()
        await self._publish(self._settings.hand_back or ())

    async def _publish(self, messages: Iterable[TopicMessage]) -> None:
        for message in messages:
            await self._broker.publish(message.topic, message.payload)

    def _payload(self, setpoint: TopicSetpoint, power_kw: float) -> str:
        decimals = 0 if abs(setpoint.scale) <= 0.001 else 3  # those who count in watts often want whole ones
        value = f"{round(power_kw / setpoint.scale, decimals) + 0.0:.12g}"
        return Template(setpoint.payload).substitute(
            value=value, revert_s=round(self._settings.revert_after.total_seconds())
        )

    def _check_echo(self, echo: _Watch, power_kw: float) -> None:
        """The device answers in its own time, so it has to show any of the set-points since the last that it showed."""
        now_s = time.monotonic()
        sent = [*self._unconfirmed[:1], *self._unconfirmed[1:][-100:], (now_s, power_kw)]
        try:
            shown_kw = echo.value()
        except (Silent, Garbage):
            shown_kw = float("nan")
        matches = [index for index, (_, kw) in enumerate(sent) if abs(kw - shown_kw) <= 0.05 + 0.02 * abs(kw)]
        self._unconfirmed = sent[matches[-1] + 1 :] if matches else sent
        if self._unconfirmed and now_s - self._unconfirmed[0][0] > ECHO_S:
            raise Disobeys(f"{echo.settings.topic} does not show the set-point that was sent.")

"""A device whose readings are entities, and whose commands are service calls."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from gridkeel.live.devices.background import Alert
from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.driver import DeviceSample, Disobeys, Fault
from gridkeel.live.devices.modes import ModeDriver
from gridkeel.live.home_assistant.api import NotAllowed, RestApi
from gridkeel.live.home_assistant.automation import HANDED_BACK, automation_entity, heartbeat_entity
from gridkeel.live.home_assistant.readings import value_of
from gridkeel.live.home_assistant.service_data import expected_state, fitted, has_state
from gridkeel.model.devices.home_assistant import HomeAssistantDevice, ServiceCall
from gridkeel.model.devices.modes import value_names
from gridkeel.model.operation import Mode

_LEAST_A = 6  # below this, cars do not charge
_LOOK_EVERY_S = 60
_NO_AUTOMATION = "keeps its last command if gridkeel dies. Add what `gridkeel automations` prints to Home Assistant."
_SLOWEST_ENTITY_S = 300  # some integrations show a change only at their next poll


@dataclass
class _Expectation:
    """The state that the last call on an entity should have led to."""

    state: str | float
    since_s: float
    was_seen: bool = False


class EntityDriver(ModeDriver[ServiceCall]):
    """Whatever is turned on and off is driven as if it had the modes `charge`, `hold` and `auto`."""

    def __init__(self, api: RestApi, name: str, settings: HomeAssistantDevice, alert: Alert) -> None:
        calls: dict[Mode, list[ServiceCall]] = settings.modes or {}
        if settings.turn_on and settings.turn_off:
            calls = {"charge": settings.turn_on, "hold": settings.turn_off, "auto": settings.own_rule}
            settings = settings.model_copy(update={"battery_voltage_v": settings.phases * settings.voltage_v})
            self.means = "limit" if settings.takes_limit else "switch"
        super().__init__(settings, calls)
        self._api, self._name, self._settings, self._alert = api, name, settings, alert
        self._expected: dict[str, _Expectation] = {}
        self._beat_s: float | None = None  # None while it follows its own rule
        self._look_s = -math.inf if settings.own_rule and settings.takes_commands else math.inf
        self.about = f"{next(iter(settings.read.values())).entity} in Home Assistant at {api.url}"

    async def read(self) -> DeviceSample:
        config, states, values = await self._api.config(), {}, {}
        for name, reading in self._settings.read.items():
            terms = []
            for term in (reading, *reading.plus):
                if term.entity not in states:
                    states[term.entity] = await self._api.state(term.entity)
                terms.append(value_of(name, term, states[term.entity], config))
            if None not in terms:
                values[name] = sum(term or 0.0 for term in terms)
        if not self.falls_back and time.monotonic() >= self._look_s:
            await self._look_for_automation()
        if self._beat_s is not None:
            with suppress(Fault):
                await self._beat()
        return DeviceSample(values, time.monotonic())

    async def _look_for_automation(self) -> None:
        found = await self._api.state(automation_entity(self._name))
        self.falls_back, self._look_s = bool(found and found["state"] == "on"), time.monotonic() + _LOOK_EVERY_S
        self.doubt = "" if self.falls_back else _NO_AUTOMATION

    async def write(self, power_kw: float) -> None:
        settings, power_kw = self._settings, abs(power_kw) if self.means == "limit" else float(bool(power_kw))
        if "amperes" in value_names(settings.turn_on or []):
            kw_per_a = settings.phases * settings.voltage_v / 1000
            amperes = math.floor(power_kw / kw_per_a + 1e-6)
            power_kw = amperes * kw_per_a if amperes >= _LEAST_A else 0.0
        if self.rated_kw[1] <= 0:  # a source: `$percent` is of what it can give
            self.rated_kw = self.rated_kw[0], -self.rated_kw[0]
        await self.set_mode(ModeCommand("charge" if power_kw else "hold", power_kw))

    async def set_mode(self, command: ModeCommand) -> None:
        await self._beat()
        await super().set_mode(command)

    async def hand_back(self) -> None:
        await super().hand_back()
        self._beat_s = None
        with suppress(Fault):  # at worst the automation hands it back once more
            await self._show_heartbeat(HANDED_BACK)

    async def _beat(self) -> None:
        revert_s = self._settings.revert_after.total_seconds()
        quiet_s = math.inf if self._beat_s is None else time.monotonic() - self._beat_s
        if quiet_s >= revert_s:  # the automation may have acted, so the mode is entered anew
            self._sent = None
        if quiet_s >= revert_s / 4:
            self._beat_s, before_s = time.monotonic(), self._beat_s
            try:
                await self._show_heartbeat(datetime.now(UTC).isoformat(timespec="seconds"))
            except Fault:
                self._beat_s = before_s
                raise

    async def _show_heartbeat(self, state: str) -> None:
        attributes = {"friendly_name": f"gridkeel {self._name} heartbeat"}
        try:
            await self._api.show(heartbeat_entity(self._name), state, attributes)
        except NotAllowed as fault:
            self._alert("home assistant", f"No automation can notice that gridkeel has stopped: {fault}")

    async def perform(self, action: ServiceCall, content: Any) -> None:
        if action.entity is None:
            return await self._api.call(action.service, content)
        state = await self._api.state(action.entity)
        if state is None or state["state"] == "unavailable":  # Home Assistant would answer that all is well
            raise Disobeys(f"{action.entity} is {'unavailable' if state else 'missing'} in Home Assistant.")
        data: Mapping[str, Any] = fitted(action, content, state)
        self._expected.pop(action.entity, None)
        await self._api.call(action.service, {**data, "entity_id": action.entity})
        if (expected := expected_state(action, data)) is not None:
            self._expected[action.entity] = _Expectation(expected, time.monotonic())
            await self.is_in_force(action, content)
        return None

    async def is_in_force(self, action: ServiceCall, content: Any) -> bool:
        if action.entity is None or (expected := self._expected.get(action.entity)) is None:
            return True
        if has_state(await self._api.state(action.entity), expected.state):
            expected.was_seen = True
            return True
        return not expected.was_seen and time.monotonic() - expected.since_s < _SLOWEST_ENTITY_S

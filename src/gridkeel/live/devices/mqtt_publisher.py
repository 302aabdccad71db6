"""What the site tells the broker: its status, its plan, its bids and its alerts. And what it hears there."""

import asyncio
import json
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any, Literal

from gridkeel.errors import InputError
from gridkeel.live.devices import home_assistant
from gridkeel.live.devices.broker import Broker
from gridkeel.live.devices.driver import Silent
from gridkeel.live.operators.contract import OperatorGateway, Refused
from gridkeel.site.connections import Mqtt
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import DAY_S

EVERY_S = 5.0
_MOST_BYTES = 1_000_000
_ANNOUNCED = "mqtt/announced"
_TEN_YEARS_S = 10 * 365 * DAY_S


class MqttPublisher:
    def __init__(
        self, site: Site, settings: Mqtt, broker: Broker, gateway: OperatorGateway, *, advises: bool = False
    ) -> None:
        self._site, self._topic, self._broker, self._gateway = site, settings.topic, broker, gateway
        self._entities = (
            home_assistant.entities(site, settings.topic, advises=advises) if settings.home_assistant else {}
        )
        self._alerts: dict[str, str] = {}
        self._news: deque[str] = deque(maxlen=100)  # alerts that wait for the broker
        self._retained: dict[str, str] = {}  # what the broker is known to have
        self._connection = 0
        self._wake = asyncio.Event()
        broker.subscribe(home_assistant.STATUS_TOPIC, self._on_home_assistant)
        for key, topic in settings.series.items():
            broker.subscribe(topic, partial(self._on_series, key, topic))
        if results := site.live.bidding.results_topic:
            broker.subscribe(results, partial(self._on_market, "result", results))
        if calls := site.live.bidding.calls_topic:
            broker.subscribe(calls, partial(self._on_market, "call", calls))

    def announce(self, key: str, text: str | None) -> None:
        if self._alerts.get(key) == text:
            return
        if text is None:
            del self._alerts[key]
        else:
            self._alerts[key] = text
        at = datetime.fromtimestamp(self._gateway.now_s(), self._site.timeline.zone).isoformat(timespec="seconds")
        self._news.append(json.dumps({"time": at, "key": key, "text": text}))
        self._wake.set()

    async def run(self) -> None:
        while True:
            self._wake.clear()
            with suppress(Silent):
                await self._publish()
            with suppress(TimeoutError):
                async with asyncio.timeout(EVERY_S if self._retained else min(EVERY_S, 0.5)):
                    await self._wake.wait()

    async def _publish(self) -> None:
        if not self._broker.is_connected:
            return
        if self._connection != self._broker.connections:
            self._retained.clear()
            await self._retire_entities()
            self._connection = self._broker.connections
        while self._news:
            await self._broker.publish(f"{self._topic}/alert", self._news[0])
            self._news.popleft()
        for topic, payload in {**self._entities, **self._state()}.items():
            if self._retained.get(topic) != payload:
                await self._broker.publish(topic, payload, retain=True)
                self._retained[topic] = payload

    def _state(self) -> dict[str, str]:
        status = dict(self._gateway.status())
        plan, trading = status.pop("plan", None), status.pop("trading", {})
        status |= {"planned_kw": _planned_kw(plan, self._gateway.now_s()), "alerts": self._alerts}
        told = {"status": status, "plan": plan, **trading}
        return {f"{self._topic}/{name}": json.dumps(each) for name, each in told.items() if each}

    async def _retire_entities(self) -> None:
        """Take out of Home Assistant what an earlier site file had."""
        earlier = self._gateway.recall(_ANNOUNCED).get(_ANNOUNCED, [])
        for topic in set(earlier) - self._entities.keys():
            await self._broker.publish(topic, "", retain=True)
        if earlier != list(self._entities):
            with suppress(Exception):  # the alert about a full disk still has to go out
                self._gateway.remember(_ANNOUNCED, list(self._entities), self._gateway.now_s() + _TEN_YEARS_S)

    def _on_home_assistant(self, payload: bytes, retained: bool) -> None:
        if payload == b"online":
            self._retained.clear()
            self._wake.set()

    def _on_series(self, key: str, topic: str, payload: bytes, retained: bool) -> None:
        """Take in a series. A retained one is welcome, since its values carry their times."""
        if not payload:
            return
        try:
            if len(payload) > _MOST_BYTES:
                raise Refused("it is larger than 1 MB.")
            self._gateway.receive(key, payload)
        except Exception as error:  # the devices' topics must go on
            reason = error if isinstance(error, Refused | InputError) else f"{type(error).__name__}."
            self._gateway.alert(f"mqtt {key}", f"A message on {topic} was not used: {reason}")
        else:
            self._gateway.alert(f"mqtt {key}", None)

    def _on_market(self, kind: Literal["result", "call"], topic: str, payload: bytes, retained: bool) -> None:
        """Take in a result or a call. A retained call may be of any age, and a retained result may be settled."""
        if not payload or (retained and kind == "call"):
            return
        try:
            self._gateway.hear(kind, payload)
        except Exception as error:  # the devices' topics must go on
            if not retained:
                self._gateway.alert(f"mqtt {kind}", f"A message on {topic} was not used: {error}")
        else:
            self._gateway.alert(f"mqtt {kind}", None)
        self._wake.set()


def _planned_kw(plan: Mapping[str, Any] | None, now_s: float) -> dict[str, float]:
    """Each power in the step that is running."""
    if not plan:
        return {}
    step = max(sum(datetime.fromisoformat(start).timestamp() <= now_s for start in plan["time"]) - 1, 0)
    powers = {"grid": plan["grid_kw"], **{name: asset["power_kw"] for name, asset in plan["assets"].items()}}
    return {name: round(power_kw[step], 3) for name, power_kw in powers.items()}

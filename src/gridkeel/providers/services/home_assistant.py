"""Series from the owner's own Home Assistant."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Any, ClassVar, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from gridkeel.errors import suggest
from gridkeel.model.devices.fields import Secret
from gridkeel.model.devices.home_assistant import TOKEN_ENV, ServerAddress
from gridkeel.model.settings import Conflict
from gridkeel.providers.client import Client
from gridkeel.providers.home_assistant.attributes import intervals_in
from gridkeel.providers.home_assistant.session import Session, session
from gridkeel.providers.home_assistant.statistics import past
from gridkeel.providers.provider import PRICE, PROVIDERS, Provider, Refusal, Reply
from gridkeel.readers.text.units import MeasurementUnit, parse_unit
from gridkeel.timeseries.archive import Published
from gridkeel.timeseries.timeline import DAY_S, Timeline

_PUBLISHED_HOUR = 13  # past day-ahead prices count as known from then on the day before
Names = Annotated[list[str], BeforeValidator(lambda written: [written] if isinstance(written, str) else written)]


@PROVIDERS.register("home_assistant")
class HomeAssistantSeries(Provider):
    """An entity's history, or with `attributes` the prices or the forecast that it carries."""

    title, url = "Home Assistant", ""
    variables: ClassVar = {
        "power": "kW", "price": PRICE, "temperature": "degC", "irradiance": "W/m2", "wind_speed": "m/s",
        "emissions": "kg/kWh",
    }  # fmt: skip
    every_s, history_days = 300.0, 366

    base_url: ServerAddress | None = Field(None, description="Its address. Default: that of `live.home_assistant`.")
    key_env: Secret = Field(TOKEN_ENV, description="The environment variable that holds a long-lived access token.")
    entity: Names = Field(min_length=1, description="An entity or statistic, or several whose values are added.")
    minus: Names = Field([], description="Those whose history is taken off.")
    attributes: Names = Field([], description="The attributes that hold the series, like `[raw_today, raw_tomorrow]`.")
    field: str | None = Field(None, description="Which field of their items holds the value. Default: a usual one.")
    unit: str | None = Field(None, description="The values' unit, if the entity names none or another.")

    @model_validator(mode="before")
    @classmethod
    def _with_the_sites_address(cls, written: Any, info: ValidationInfo) -> Any:
        found = (info.context or {}).get("site")
        for key in ("live", "home_assistant"):
            found = found.get(key) if isinstance(found, Mapping) else None
        if not isinstance(found, Mapping) or not isinstance(written, dict) or "base_url" in written:
            return written
        return {"base_url": found.get("url"), "key_env": found.get("token_env", TOKEN_ENV)} | written

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.base_url is None:
            raise ValueError("needs Home Assistant's address. Add `live: {home_assistant: {url: ...}}`.")
        if self.attributes and self.minus:
            raise Conflict("minus", "cannot stand beside `attributes`. Remove one of the two.")
        if self.unit and parse_unit(self.unit) is None:
            raise Conflict("unit", "is no known unit. Write it like kW, Wh or EUR/MWh.")
        return self

    def published(self, timeline: Timeline) -> Published:
        return "always" if self.attributes else "after"

    def latest(self, client: Client, stop_s: float) -> Reply:
        with session(self.address, self.key_env) as talk:
            if self.attributes:
                return self._from_attributes(talk, client.now_s)
            return self._reply(*past(talk, self._signs, client.now_s // DAY_S * DAY_S - 3600, stop_s, client.now_s))

    def history(self, client: Client, first_s: float, stop_s: float) -> Reply:
        with session(self.address, self.key_env) as talk:
            if not self.attributes:
                return self._reply(*past(talk, self._signs, first_s, stop_s, client.now_s))
            own = parse_unit(str(self._state(talk, self.entity[0])["attributes"].get("unit_of_measurement")))
            if own is None or own.base != PRICE:  # only a price's state is the series itself
                return Reply({})
            rows, unit = past(talk, {self.entity[0]: 1}, first_s, stop_s, client.now_s)
            zone = ZoneInfo(talk.config["time_zone"])
        return self._reply([(*row, _published_s(row[0], zone)) for row in rows], unit or own, may_override=False)

    @property
    def _signs(self) -> dict[str, float]:
        return dict.fromkeys(self.entity, 1.0) | dict.fromkeys(self.minus, -1.0)

    def _state(self, talk: Session, entity: str) -> Mapping[str, Any]:
        if entity not in talk.states:
            raise Refusal(f"has no entity {entity}. {suggest(entity, talk.states)}", is_bad_input=True)
        return talk.states[entity]

    def _from_attributes(self, talk: Session, now_s: float) -> Reply:
        zone, total, unit = ZoneInfo(talk.config["time_zone"]), defaultdict[tuple[float, float], float](float), None
        for entity in self.entity:
            state, own = self._state(talk, entity), dict[tuple[float, float], float]()
            if state["state"] == "unavailable":
                raise Refusal(f"shows {entity} as unavailable")
            if not (names := [name for name in self.attributes if name in state["attributes"]]):
                hint = suggest(self.attributes[0], state["attributes"])
                raise Refusal(f"has no attribute {self.attributes[0]} of {entity}. {hint}", is_bad_input=True)
            for name in names:
                try:
                    rows, implied = intervals_in(name, state["attributes"][name], self.field, zone, now_s)
                except ValueError as error:
                    raise Refusal(f"has an attribute {name} of {entity} that {error}", is_bad_input=True) from None
                own |= {(start_s, end_s): value for start_s, end_s, value in rows}
                if rows:
                    unit = parse_unit(implied or str(state["attributes"].get("unit_of_measurement")))
            for period, value in own.items():
                total[period] += value
        return self._reply([(*period, value) for period, value in sorted(total.items())], unit)

    def _reply(
        self, rows: Sequence[tuple[float, ...]], unit: MeasurementUnit | None, *, may_override: bool = True
    ) -> Reply:
        """Return rows in the unit of the variable that they measure. Energy becomes mean power."""
        if not rows:
            return Reply({})
        unit = parse_unit(self.unit) if self.unit and may_override else unit
        base = unit and ("kW" if unit.base == "kWh" else unit.base)
        variable = next((name for name, own in self.variables.items() if own == base), None)
        if unit is None or variable is None:
            raise Refusal(f"has {self.entity[0]} in no unit that a series can have. Give `unit`", is_bad_input=True)
        converted = [
            (
                start,
                end,
                (value * unit.factor + unit.offset) / ((end - start) / 3600 if unit.base == "kWh" else 1),
                *more,
            )
            for start, end, value, *more in rows
            if end > start
        ]
        return Reply({variable: converted}, unit.currencies[0] if len(unit.currencies) == 1 else "")


def _published_s(start_s: float, zone: ZoneInfo) -> float:
    day_before = datetime.fromtimestamp(start_s, zone) - timedelta(days=1)
    return day_before.replace(hour=_PUBLISHED_HOUR, minute=0, second=0, microsecond=0).timestamp()

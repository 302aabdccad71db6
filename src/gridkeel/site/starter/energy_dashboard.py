"""What Home Assistant's Energy dashboard names, and the sensors that agree with its counters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridkeel.providers.home_assistant.session import Session
from gridkeel.providers.home_assistant.statistics import HOUR_S, Means, Statistic, means, statistics_in, summed
from gridkeel.providers.provider import Refusal
from gridkeel.timeseries.timeline import DAY_S, Floats

_LOOKED_AT_DAYS, _COMPARED_DAYS = 366, 14
_LEAST_HOURS = 12
_MOST_ERROR = 0.2  # of a power sensor's hourly means against the counters, as a share of their size
_LEAST_CORRELATION = 0.9


@dataclass
class Source:
    """The grid, an array or a battery. Its power is positive towards the house, as in Home Assistant."""

    signs: dict[str, float] = field(default_factory=dict)  # by counter
    named_sensors: list[str] = field(default_factory=list)  # of power, which newer dashboards name
    power_kw: Means = field(default_factory=dict)


class Dashboard:
    """Raises Refusal if it is not set up. A price is a number or an entity's id."""

    def __init__(self, session: Session, now_s: float) -> None:
        self._session, self._now_s, self._known = session, now_s, statistics_in(session)
        self.grid, self.arrays, self.batteries = Source(), list[Source](), list[Source]()
        self.import_prices, self.export_prices = list[float | str](), list[float | str]()
        self.left_out: list[str] = []
        try:
            written = session.ask("energy/get_prefs")["energy_sources"]
        except Refusal:
            written = []
        for each in written:
            self._take(each)
        if not self.grid.signs:
            text = (
                "has no grid meter with statistics in its Energy dashboard. Add one under Settings, Dashboards, Energy"
            )
            raise Refusal(text)
        sources = [self.grid, *self.arrays, *self.batteries]
        found = self._means((self._known[id] for each in sources for id in each.signs), _LOOKED_AT_DAYS)
        for source in sources:
            terms = [(self._known[id], sign) for id, sign in source.signs.items()]
            source.power_kw = {at_s: kw for at_s, kw in summed(terms, found).items() if np.isfinite(kw)}
        gauges = [each for each in self._known.values() if each.field == "mean" and each.id in session.states]
        self._sensors = {
            base: self._means((each for each in gauges if each.unit and each.unit.base == base), _COMPARED_DAYS)
            for base in ("kW", "%")
        }

    def _means(self, statistics: Iterable[Statistic], days: int) -> dict[str, Means]:
        return means(self._session, statistics, self._now_s - days * DAY_S, self._now_s)

    def _take(self, written: Mapping[str, Any]) -> None:
        if written["type"] not in ("grid", "solar", "battery"):
            return
        source = self.grid if written["type"] == "grid" else Source()
        for flow in (written, *(each for key in ("flow_from", "flow_to", "power") for each in written.get(key) or ())):
            for key, sign in (("stat_energy_from", 1.0), ("stat_energy_to", -1.0)):
                if (id := flow.get(key)) in self._known and self._known[id].field == "change":
                    source.signs[id] = sign
                elif id:
                    self.left_out.append(f"{id} has no statistics of energy")
            source.named_sensors += [flow["stat_rate"]] if flow.get("stat_rate") else []
            is_export = "stat_energy_from" not in flow
            for ending, prices in (
                ("", self.export_prices if is_export else self.import_prices),
                ("_export", self.export_prices),
            ):
                price = flow.get(f"entity_energy_price{ending}") or flow.get(f"number_energy_price{ending}")
                prices += [] if price is None or price in prices else [price]
        if source is not self.grid and source.signs:
            (self.arrays if written["type"] == "solar" else self.batteries).append(source)

    def power_sensors(self, source: Source) -> dict[str, float]:
        """Return the sensors, each with its sign, whose sum is a source's power. None may be found."""
        if source.named_sensors:
            return dict.fromkeys(source.named_sensors, 1.0)
        sensors, power_kw = self._sensors["kW"], source.power_kw
        choices = [{id: sign} for id in sensors for sign in (1.0, -1.0)]
        # Many meters have one sensor for each direction.
        one_way = [
            min(
                choices,
                key=lambda each: self._error({at_s: side(kw, 0) for at_s, kw in power_kw.items()}, each),
                default={},
            )
            for side in (max, min)
        ]
        best = min([*choices, one_way[0] | one_way[1]], key=lambda each: self._error(power_kw, each))
        return best if self._error(power_kw, best) < _MOST_ERROR else {}

    def _error(self, wanted_kw: Means, signs: Mapping[str, float]) -> float:
        sensors = self._sensors["kW"]
        hours = [at_s for at_s in sensors[next(iter(signs))] if at_s in wanted_kw] if signs else []
        wanted = np.array([wanted_kw[at_s] for at_s in hours])
        if len(hours) < _LEAST_HOURS or not wanted.any():
            return np.inf
        given = sum(sign * _at(sensors[id], hours) for id, sign in signs.items())
        return float(np.abs(given - wanted).sum() / np.abs(wanted).sum())

    def charge_sensor(self, battery: Source) -> tuple[str, float, float] | None:
        """Return the sensor that rises as a battery charges, the capacity that this implies, and its least share."""
        found = []
        for id, percent in self._sensors["%"].items():
            hours = [
                at_s
                for at_s in percent
                if all(at_s + HOUR_S in each and at_s in each for each in (percent, battery.power_kw))
            ]
            later = [at_s + HOUR_S for at_s in hours]
            rise = (_at(percent, later) - _at(percent, hours)) / 100
            charged_kwh = -(_at(battery.power_kw, hours) + _at(battery.power_kw, later)) / 2
            if len(hours) >= _LEAST_HOURS and rise.std() and charged_kwh.std():
                capacity_kwh = float(rise @ charged_kwh / (rise @ rise))
                found.append((np.corrcoef(rise, charged_kwh)[0, 1], (id, capacity_kwh, min(percent.values()) / 100)))
        correlation, best = max(found, default=(0.0, None))
        return best if correlation >= _LEAST_CORRELATION else None


def _at(values: Means, hours: list[float]) -> Floats:
    return np.array([values.get(at_s, 0.0) for at_s in hours])

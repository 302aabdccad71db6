"""From what the devices report to what the whole site is doing."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

from gridkeel.live.devices.contract import GRID, DeviceState, Reading
from gridkeel.live.runtime.device_response import DeviceResponse, Report
from gridkeel.model.component import Asset
from gridkeel.model.operation import ELECTRICITY, StepContext
from gridkeel.site.site import Site

_AT_LIMIT = 0.95  # an asset this close to its limit is being held back
_PROBE = 1.1  # and is taken to have this much more, so that the limit can rise again


class Given(NamedTuple):
    """The series of an asset whose power the weather or its users give: power = sign × value."""

    key: str
    sign: int


@dataclass(frozen=True)
class Sample:
    """The site at one moment."""

    grid_kw: float
    power_kw: Mapping[str, float]  # by asset, in its own carrier
    series: Mapping[str, float] = field(default_factory=dict)  # by key: the demand, or the output to be had
    unexplained_kw: float = 0.0  # what the meter sees beyond the assets
    is_whole: bool = True  # no device is missing, so the series are fit to learn from
    offset_kw: float = 0.0  # what the meter will see beyond the commands, once the devices have obeyed
    is_metered: bool = True  # the exchange is measured, and fit to book


def given_series(site: Site) -> dict[str, Given]:
    return {
        name: Given(signal.key, signal.sign or 1)
        for name, asset in site.assets.items()
        for signal in asset.signals()[:1]
        if signal.sign or signal.key.endswith(".measured_kw")
    }


def electric_share(asset: Asset, now: StepContext) -> float:
    """The kW of electricity that an asset takes for each kW of its own."""
    return 1.0 if asset.carrier == ELECTRICITY else asset.coupling(now).get(ELECTRICITY, 0.0)


class StateEstimator:
    """What no device measures is modelled. The first load without a device is the meter less everything else.

    Readings are of different ages, and commands act late. So a change at the meter is first put down to commands that
    may have arrived, and only the rest to the load.
    """

    def __init__(self, site: Site, devices: Collection[str], *, is_advisory: bool = False) -> None:
        self._responses: dict[str, DeviceResponse] = defaultdict(DeviceResponse)
        self._meter, self._is_advisory = Report(), is_advisory
        self._last: Sample | None = None
        self._ranges_kw: dict[str, tuple[float, float]] = {}
        self._bias_kw = self._deferred_kw = 0.0
        self._site, self._devices, self.given = site, devices, given_series(site)
        loads = [name for name, each in self.given.items() if each.sign > 0 and name not in devices]
        electric = (name for name in loads if site.assets[name].carrier == ELECTRICITY)
        self._rest = next(electric, None) if GRID in devices else None
        seen = {name: each.key for name, each in self.given.items() if name in devices or name == self._rest}
        self.measured_keys = [key for key in seen.values() if key.endswith(".measured_kw")]

    def observe(self, now_s: float, readings: Mapping[str, Reading], states: Mapping[str, DeviceState]) -> None:
        """Take a round's readings of the devices that are late."""
        power_kw = {name: readings[name].values.get("power_kw") for name in states.keys() & readings.keys()}
        if (meter_kw := power_kw.pop(GRID, None)) is not None:
            self._meter.update(now_s, meter_kw, states[GRID].report_s)
        self._responses = defaultdict(DeviceResponse, {name: self._responses[name] for name in power_kw})
        self._ranges_kw, self._bias_kw = {}, 0.0
        for name, reported_kw in power_kw.items():
            response, state = self._responses[name], states[name]
            known_kw = response.told_kw or 0.0 if reported_kw is None else reported_kw
            if response.follows and state.is_prompt and name not in self.given and not self._is_advisory:
                response.confirm(now_s)  # a second change of the load may hide its answer
            response.update(now_s, known_kw, state.response_s, state.report_s)
            is_steered = response.told_kw is not None or not response.is_settled
            if is_steered and (response.follows or not self._is_advisory):
                self._ranges_kw[name] = response.range_kw(now_s if meter_kw is None else self._meter.taken_s)
                self._bias_kw += response.bias_kw if state.is_prompt and name not in self.given else 0.0

    def tell(self, now_s: float, sent_kw: Mapping[str, float | None]) -> None:
        """Note the commands in force. None leaves a device to itself."""
        for name in sent_kw.keys() & self._responses.keys():
            response, power_kw = self._responses[name], sent_kw[name]
            if name in self.given and self._last and response.told_kw is not None and power_kw is None:
                key, sign = self.given[name]  # set free, it goes to all that there is
                response.tell(now_s, sign * self._last.series.get(key, 0.0))
            response.tell(now_s, power_kw)

    def answered(self, now_s: float, names: Collection[str]) -> None:
        for name in names:
            self._responses[name].confirm(now_s)

    def sample(
        self, readings: Mapping[str, Reading], asked_kw: Mapping[str, float], now: StepContext, unanswered: float = 0.0
    ) -> Sample | None:
        """Return the site's state estimate, or None without the meter. `asked_kw` is what each asset was asked for.

        `unanswered` is the sign of a move that the meter has yet to show. Until it does, that move does not grow.
        """
        missing = {name for name in self._devices if name not in readings}
        meter_kw = readings[GRID].values.get("power_kw") if GRID in readings else None
        if meter_kw is None and (GRID in self._devices or len(missing) == len(self._devices)):
            self._last = None
            return None
        power_kw, series, assets = {}, {}, self._site.assets
        for name in assets:
            if name in readings and "power_kw" in readings[name].values:
                power_kw[name] = readings[name].values["power_kw"]
            elif name in self.given:
                power_kw[name] = self.given[name].sign * now.read(self.given[name].key, now.step)
            else:
                power_kw[name] = 0.0 if name in missing else asked_kw.get(name, 0.0)
        shares = {name: electric_share(asset, now) for name, asset in assets.items()}
        if meter_kw is not None:
            power_kw |= self._underway_kw(meter_kw, shares, unanswered)
        for name, (key, sign) in self.given.items():
            if name in readings and "power_kw" in readings[name].values:
                series[key] = self._available_kw(name, readings[name].values, asked_kw.get(name), now)
                if name in self._ranges_kw:
                    series[key] = max(series[key], sign * power_kw[name])
        assets_kw = sum(power_kw[name] * share for name, share in shares.items())
        grid_kw = assets_kw if meter_kw is None else meter_kw
        unexplained_kw = grid_kw - assets_kw
        if self._rest is not None:
            power_kw[self._rest] += unexplained_kw
            series[self.given[self._rest].key], unexplained_kw = power_kw[self._rest], 0.0
        offset_kw, is_metered = self._bias_kw + self._deferred_kw, meter_kw is not None or not missing
        self._last = Sample(grid_kw, power_kw, series, unexplained_kw, not missing, offset_kw, is_metered)
        return self._last

    def _underway_kw(self, meter_kw: float, shares: Mapping[str, float], unanswered: float) -> dict[str, float]:
        """Return the commanded devices' powers, within their ranges, with which the rest of the site changes least."""
        last, deferred_kw, self._deferred_kw = self._last, self._deferred_kw, 0.0
        ranges_kw = {name: each for name, each in self._ranges_kw.items() if shares[name] > 0}
        if last is None or not ranges_kw:
            return {}
        low_kw, high_kw = (sum(each[end] * shares[name] for name, each in ranges_kw.items()) for end in (0, 1))
        rest_kw = last.grid_kw + deferred_kw - sum(last.power_kw[name] * shares[name] for name in ranges_kw)
        total_kw = min(max(meter_kw - rest_kw, low_kw), high_kw)
        if (rest_kw - (meter_kw - total_kw)) * unanswered > 0:
            self._deferred_kw = rest_kw - (meter_kw - total_kw)
        # Each starts from where it was, and they share the change by the room that they have.
        from_kw = {name: min(max(last.power_kw[name], low), high) for name, (low, high) in ranges_kw.items()}
        change_kw = total_kw - sum(kw * shares[name] for name, kw in from_kw.items())
        room_kw = {name: ranges_kw[name][change_kw > 0] - kw for name, kw in from_kw.items()}
        all_kw = sum(kw * shares[name] for name, kw in room_kw.items())
        return {name: kw + (room_kw[name] * change_kw / all_kw if all_kw else 0.0) for name, kw in from_kw.items()}

    def _available_kw(self, name: str, values: Mapping[str, float], limit_kw: float | None, now: StepContext) -> float:
        """Estimate the output or demand before curtailing or shedding, which cannot be measured."""
        key, sign = self.given[name]
        if "available_kw" in values:
            return values["available_kw"]
        value_kw, before_kw = sign * values["power_kw"], 0.0
        if name in self._ranges_kw and self._last:
            before_kw = self._last.series.get(key, 0.0)
            if not self._responses[name].is_settled:  # its report may be from under an earlier limit
                return max(value_kw, before_kw)
        if limit_kw is None or not isfinite(limit_kw) or value_kw < _AT_LIMIT * abs(limit_kw) - 0.15:
            return value_kw
        return max(value_kw * _PROBE, value_kw + 0.1, before_kw, now.read(key, now.step))

"""From what the devices report to what the whole site is doing."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

from gridkeel.live.devices.contract import GRID, Reading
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
    """What no device measures is modelled. The first load without a device is the meter less everything else."""

    def __init__(self, site: Site, devices: Collection[str]) -> None:
        self._site, self._devices, self.given = site, devices, given_series(site)
        loads = [name for name, each in self.given.items() if each.sign > 0 and name not in devices]
        electric = (name for name in loads if site.assets[name].carrier == ELECTRICITY)
        self._rest = next(electric, None) if GRID in devices else None
        seen = {name: each.key for name, each in self.given.items() if name in devices or name == self._rest}
        self.measured_keys = [key for key in seen.values() if key.endswith(".measured_kw")]

    def sample(self, readings: Mapping[str, Reading], asked_kw: Mapping[str, float], now: StepContext) -> Sample | None:
        """Return the site's state estimate, or None without the meter. `asked_kw` is what each asset was asked for."""
        missing = {name for name in self._devices if name not in readings}
        meter_kw = readings[GRID].values.get("power_kw") if GRID in readings else None
        if meter_kw is None and (missing or GRID in self._devices):
            return None
        power_kw, series = {}, {}
        for name in self._site.assets:
            values = readings[name].values if name in readings else {}
            if name in self.given:
                key, sign = self.given[name]
                power_kw[name] = values.get("power_kw", sign * now.read(key, now.step))
                if "power_kw" in values:
                    series[key] = self._available_kw(name, values, asked_kw.get(name), now)
            else:
                power_kw[name] = values.get("power_kw", 0.0 if name in missing else asked_kw.get(name, 0.0))
        assets_kw = sum(power_kw[name] * electric_share(asset, now) for name, asset in self._site.assets.items())
        grid_kw = assets_kw if meter_kw is None else meter_kw
        if self._rest is None:
            return Sample(grid_kw, power_kw, series, grid_kw - assets_kw, not missing)
        power_kw[self._rest] += grid_kw - assets_kw
        series[self.given[self._rest].key] = power_kw[self._rest]
        return Sample(grid_kw, power_kw, series, 0.0, not missing)

    def _available_kw(self, name: str, values: Mapping[str, float], limit_kw: float | None, now: StepContext) -> float:
        """Estimate the output or demand before curtailing or shedding, which cannot be measured."""
        key, sign = self.given[name]
        if "available_kw" in values:
            return values["available_kw"]
        value_kw = sign * values["power_kw"]
        if limit_kw is None or not isfinite(limit_kw) or value_kw < _AT_LIMIT * abs(limit_kw) - 0.05:
            return value_kw
        return max(value_kw * _PROBE, value_kw + 0.1, now.read(key, now.step))

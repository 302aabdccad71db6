"""A site's physics in continuous time, with what real equipment has: delays, ramps, noise, sleep and faults."""

from dataclasses import dataclass, field
from math import inf
from random import Random
from typing import Literal, NamedTuple

from gridkeel.control.baselines import safe_command
from gridkeel.control.dispatch import Dispatch
from gridkeel.live.devices.contract import GRID
from gridkeel.live.runtime.state_estimator import electric_share, given_series
from gridkeel.model.command import Command
from gridkeel.model.operation import Rule, State
from gridkeel.simulation.ledger import Entry, settle
from gridkeel.simulation.plant import Actuals, advance, moment
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import DAY_S

FaultKind = Literal["frozen", "reversed", "silent", "ignores"]
_DROWSY_S = 300.0  # without output, after which an inverter sleeps
_REPORTED = ("soc", "temperature_c")


class Delays(NamedTuple):
    obeys_after_s: float = 5.0
    ramp_s: float = 5.0  # from rest to its rating
    meter_every_s: float = 5.0
    report_every_s: float = 30.0
    noise_kw: float = 0.02  # the standard deviation of the meter's error

    @classmethod
    def drawn(cls, chance: Random) -> "Delays":
        return cls(chance.uniform(3, 8), meter_every_s=chance.uniform(1, 10))


class Outage(NamedTuple):
    """A time in which a device has a fault."""

    name: str
    kind: FaultKind
    start_s: float
    end_s: float


@dataclass
class Unit:
    """One device's inner state."""

    report_at_s: float
    power_kw: float = 0.0
    setpoint_kw: float | None = None  # None: it follows its own rule
    coming: list[tuple[float, float | None]] = field(default_factory=list)  # commands, by when they act
    energy_kws: float = 0.0  # in this step
    values: dict[str, float] = field(default_factory=dict)  # its last report
    reported_s: float = -inf
    gave_s: float = -inf  # when it last had output


def random_outages(site: Site, start_s: float, days: int, chance: Random) -> list[Outage]:
    """Return about two faults a day, each of 5 minutes to 2 hours."""
    given = given_series(site)
    kinds: list[tuple[str, FaultKind]] = [(GRID, "frozen"), (GRID, "reversed"), (GRID, "silent")]
    kinds += [(name, "silent") for name in site.assets if name not in given or given[name].sign < 0]
    kinds += [(name, "ignores") for name in site.assets if name not in given]
    starts_s = sorted(start_s + chance.uniform(0, days * DAY_S) for _ in range(2 * days))
    return [Outage(*chance.choice(kinds), at_s, at_s + chance.uniform(300, 7200)) for at_s in starts_s]


class SimulatedPlant:
    """It keeps its own state and its own bill, which are the truth whatever the service makes of its reports."""

    def __init__(self, site: Site, state: State, time_s: float, delays: Delays, chance: Random) -> None:
        self.site, self.state, self.time_s, self.delays, self._chance = site, state, time_s, delays, chance
        self.given, self._truth = given_series(site), Actuals(site.archive)
        self.units = {name: Unit(time_s) for name in (*site.assets, GRID)}
        self.outages: list[Outage] = []
        self.extra_kw = 0.0  # load beyond the site's data
        self.settled: tuple[int, Entry] | None = None  # the last step
        self._faults: dict[str, FaultKind] = {}
        self._begin_step(site.timeline.step_holding(time_s))
        self._move(time_s + 1e-3, inf)
        for name, unit in self.units.items():
            unit.report_at_s = time_s + chance.random() * self._every_s(name)

    @property
    def grid_kw(self) -> float:
        return self.units[GRID].power_kw

    def fault(self, name: str) -> FaultKind | None:
        return self._faults.get(name)

    def sleeps(self, name: str) -> bool:
        return name in self.given and self.given[name].sign < 0 and self.time_s > self.units[name].gave_s + _DROWSY_S

    def command(self, name: str, power_kw: float | None) -> None:
        self.units[name].coming.append((self.time_s + self.delays.obeys_after_s, power_kw))

    def run_to(self, time_s: float) -> None:
        """Move on, from each event to the next."""
        self.outages = [each for each in self.outages if each.end_s > self.time_s]
        self._faults = {each.name: each.kind for each in self.outages if each.start_s <= self.time_s}
        for name, unit in self.units.items():  # of the reports that fall due, only the last is ever read
            unit.report_at_s += max((time_s - unit.report_at_s) // self._every_s(name), 0) * self._every_s(name)
        while self.time_s < time_s:
            end_s = self.site.timeline.seconds(self._now.step + 1)
            events_s = [unit.report_at_s for unit in self.units.values()]
            events_s += [unit.coming[0][0] for unit in self.units.values() if unit.coming]
            to_s = max(min(time_s, end_s, *events_s), self.time_s)
            self._move(to_s, to_s - self.time_s)
            if to_s >= end_s:
                self._settle()

    def _every_s(self, name: str) -> float:
        return self.delays.meter_every_s if name == GRID else self.delays.report_every_s

    def _begin_step(self, step: int) -> None:
        self._now = moment(self.site, self.state, step, self._truth)
        self._shares = {name: electric_share(asset, self._now) for name, asset in self.site.assets.items()}
        self._begun_s, self._own_rules = self.time_s, safe_command(self.site, self.state, self._now).rules
        for unit in self.units.values():
            unit.energy_kws = 0.0

    def _move(self, to_s: float, ramping_s: float) -> None:
        seconds, meter = to_s - self.time_s, self.units[GRID]
        meter.power_kw = self.extra_kw
        meter.energy_kws += self.extra_kw * seconds
        for name, wanted_kw in self._wanted_kw().items():
            unit, share, (least_kw, most_kw) = self.units[name], self._shares[name], self.site.assets[name].rated_kw
            gap_kw = wanted_kw - unit.power_kw
            needed_s = abs(gap_kw) * self.delays.ramp_s / max(-least_kw, most_kw, 1e-9)
            moved_kw = gap_kw * min(ramping_s / needed_s, 1.0) if needed_s else gap_kw
            energy_kws = (unit.power_kw + moved_kw) * seconds - moved_kw * min(needed_s, seconds) / 2
            unit.power_kw, unit.energy_kws = unit.power_kw + moved_kw, unit.energy_kws + energy_kws
            meter.power_kw += unit.power_kw * share
            meter.energy_kws += energy_kws * share
            if name in self.given and self._truth(self.given[name].key, self._now.step) > 0:
                unit.gave_s = to_s
        self.time_s = to_s
        for name, unit in self.units.items():
            while unit.coming and unit.coming[0][0] <= to_s:
                unit.setpoint_kw = unit.coming.pop(0)[1]
            if unit.report_at_s <= to_s:
                unit.report_at_s += self._every_s(name)
                self._report(name, unit)

    def _wanted_kw(self) -> dict[str, float]:
        now, states, wanted_kw, alone = self._now, self.state.assets, {}, []
        for name, asset in self.site.assets.items():
            setpoint_kw = 0.0 if self.fault(name) == "ignores" else self.units[name].setpoint_kw
            if setpoint_kw is None and name in self.given:
                setpoint_kw = self.given[name].sign * inf
            if setpoint_kw is None:
                alone.append(name)
            else:
                wanted_kw[name] = asset.feasible_kw(states[name], setpoint_kw, now)
        if not alone:
            return wanted_kw
        # On its own rule, a device has a meter of its own.
        rules = {**self._own_rules, **{name: Rule(kw, is_override=True) for name, kw in wanted_kw.items()}}
        return Dispatch(self.site.assets, states, Command(rules, -self.extra_kw), now).power_kw

    def _report(self, name: str, unit: Unit) -> None:
        fault, unit.reported_s = self.fault(name), self.time_s
        if fault == "frozen":
            return
        if name == GRID:
            power_kw = unit.power_kw + self._chance.gauss(0, self.delays.noise_kw)
            unit.values = {"power_kw": round(-power_kw if fault == "reversed" else power_kw, 3)}
            return
        unit.values = {"power_kw": round(unit.power_kw, 3)}
        if name not in self.given:
            so_far_kw = unit.energy_kws / self.site.timeline.step_s
            shown = self.site.assets[name].advance(self.state.assets[name], so_far_kw, self._now).shown
            unit.values |= {key: shown[key] for key in _REPORTED if key in shown}

    def _settle(self) -> None:
        mean_kw = {name: unit.energy_kws / (self.time_s - self._begun_s) for name, unit in self.units.items()}
        result = advance(self.site, self.state, mean_kw, self._now)
        result = result._replace(metered=result.metered._replace(grid_kw=mean_kw[GRID]))
        self.settled = self._now.step, settle(self.site, self.state, result, self._now)
        self.state = self.settled[1].state
        self._begin_step(self._now.step + 1)

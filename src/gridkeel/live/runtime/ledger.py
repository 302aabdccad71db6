"""The site's State and its ledger, kept step by step from samples, and safe against a kill at any moment."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gridkeel.control.baselines import safe_command
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.runtime.conditions import CONDITIONS
from gridkeel.live.runtime.state_estimator import Sample
from gridkeel.live.storage.archive import LiveArchive
from gridkeel.live.storage.database import Database, Statement, to_json
from gridkeel.live.storage.states import restored, written
from gridkeel.model.adjustments import Leftover
from gridkeel.model.operation import Rule, State, StepContext, added
from gridkeel.simulation.ledger import Entry, settle
from gridkeel.simulation.plant import advance, carry_out, moment
from gridkeel.simulation.valuation import Valuation, leftovers, refunds
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Period

LEDGER_KEY = "books"
_SPANS: dict[str, Period | None] = {"today": "day", "month": "month", "total": None}
_COMMITMENTS = ("flexibility", CONDITIONS)
_VALUED_DAYS = 7  # the prices of so many past days value the adjustments
Ahead = dict[str, Leftover]


@dataclass
class Means:
    """Time-weighted means over one step, by group and name."""

    groups: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # the mean so far, and its seconds

    def add(self, group: str, values: Mapping[str, float], seconds: float) -> None:
        means = self.groups.setdefault(group, {})
        for name, value in values.items():
            mean, before_s = means.get(name, (value, 0.0))  # in this form, a steady value comes out to the last bit
            means[name] = [mean + (value - mean) * seconds / (before_s + seconds), before_s + seconds]

    def of(self, group: str, least_s: float = 0.0) -> dict[str, float]:
        means = self.groups.get(group, {})
        return {name: mean for name, (mean, seconds) in means.items() if seconds >= least_s}


@dataclass
class Totals:
    """The costs of one period: the site as it ran, and as it would have under the simple rule."""

    period: int
    since_s: float
    costs: dict[str, float] = field(default_factory=dict)
    rule_cost: float = 0.0
    peak_kw: float = 0.0
    rule_peak_kw: float = 0.0
    # The site's adjustments less the rule's: for what was not delivered, and for what is held now.
    undelivered: dict[str, float] = field(default_factory=dict)
    left: dict[str, float] = field(default_factory=dict)
    opening_kwh: dict[str, float] = field(default_factory=dict)  # by asset: how much more than the rule's it held

    @property
    def cost(self) -> float:
        return sum(self.costs.values(), 0.0)

    @property
    def adjustments(self) -> dict[str, float]:
        return added([self.undelivered, self.left])

    @property
    def savings(self) -> float:
        """Against the simple rule, in comparable costs."""
        return self.rule_cost - self.cost - sum(self.adjustments.values())

    def adjust(self, valuation: Valuation, entry: Entry, by_rule: Entry, ahead: tuple[Ahead, Ahead]) -> None:
        """Add a step's adjustments. `ahead` is what the site holds more than the rule, before the step and after."""
        before, after = ahead
        more = added([entry.tallies, {key: -amount for key, amount in by_rule.tallies.items()}])
        self.undelivered = added([self.undelivered, valuation.of_tallies(more), refunds(entry.costs)])
        first = {name: each._replace(kwh=self.opening_kwh.setdefault(name, each.kwh)) for name, each in before.items()}
        self.left = valuation.of_leftovers(first, after)

    def add(self, entry: Entry, by_rule: Entry) -> None:
        self.costs = added([self.costs, entry.costs])
        self.rule_cost += sum(by_rule.costs.values())
        self.peak_kw = max(self.peak_kw, entry.log["grid_kw"])
        self.rule_peak_kw = max(self.rule_peak_kw, by_rule.log["grid_kw"])


class LiveLedger:
    """The live ledger. `state` is as of the start of the open step, and is stored together with each step's row.

    Beside the site runs a model of it under the simple rule, on the same loads and prices, to show what is saved.
    """

    def __init__(self, site: Site, database: Database, archive: LiveArchive, alerts: Alerts, first: State) -> None:
        self._site, self._database, self._archive, self._alerts = site, database, archive, alerts
        self.step, self.time_s = archive.step, float(site.timeline.seconds(archive.step))
        self.state = self.rule_state = first
        self.means, self.totals = Means(), dict[str, Totals]()
        self.last_log: dict[str, float] = {}
        self.rules: Mapping[str, Rule] = {}  # those in force, which may say how many units run
        self._held: dict[str, Mapping[str, float]] = {}
        self._held_until_s = 0.0
        self._valued: tuple[float, Valuation] | None = None
        self._before_gap: dict[str, Any] | None = None
        self.is_new = (stored := database.document(LEDGER_KEY)) is None
        if stored:
            self._restore(stored)

    def now(self, series: Mapping[str, float] = {}) -> StepContext:
        """The open step, with measured values in place of the archive's."""
        return moment(self._site, self.state, self.step, self._reader(series))

    def hold(self, sample: Sample | None, delivered_kw: Mapping[str, float], seconds: float) -> None:
        """Count a sample from now until the next, but for no longer than this."""
        self._held, self._held_until_s = {}, self.time_s + seconds
        if sample:
            self._held = {"meter": {"kw": sample.grid_kw}, "power": sample.power_kw, "delivered": delivered_kw}
            self._held |= {"series": sample.series, "learnt": sample.series if sample.is_whole else {}}

    def advance(self, to_s: float) -> bool:
        """Count time up to now. Says whether a new step has begun."""
        timeline = self._site.timeline
        self._count(min(to_s, timeline.seconds(self.step + 1)))
        step = timeline.step_holding(to_s)
        if step <= self.step:
            return False
        try:
            self._settle()
        finally:  # a step that cannot be settled must not hold up all later ones
            self.means, self.step, before = Means(), self.step + 1, self.step
            if step - before > timeline.steps_per_day:
                self._before_gap = json.loads(to_json(self.checkpoint() | {"before_gap": None}))
            self.step, self.time_s = step, float(timeline.seconds(step))
            self._archive.move_to(step)
            self._count(to_s)
            self.save()
        return True

    def undo_gap(self, to_s: float) -> bool:
        """Forget what was booked under a wrong date in the future, if the clock has come back from it."""
        stored, step = self._before_gap, self._site.timeline.step_holding(to_s)
        if stored is None or not stored["step"] - 1 <= step < self.step - self._site.timeline.steps_per_day:
            return False
        if self._database.rows("SELECT 1 FROM ledger WHERE step BETWEEN ? AND ?", stored["step"], step + 1):
            return False  # the gap was real, and it is now that the clock is wrong
        for table in ("ledger", "series"):
            self._database.write(f"DELETE FROM {table} WHERE step >= ?", stored["step"])
        self._database.write("DELETE FROM measurements WHERE time_s > ?", to_s)
        present = self.state
        self._restore(stored)
        self.state = State(
            present.assets, {**self.state.markets, **{key: present.markets[key] for key in _COMMITMENTS}}
        )
        self._held = {}
        self.save()
        self._database.commit()
        self._archive.reload(self.step)
        return True

    def observe(self, name: str, readings: Mapping[str, float], *, also_rule: bool) -> None:
        """Correct an asset's state. The model under the simple rule shares events, but not their consequences."""
        self.state = self.observed(self.state, name, readings)
        if also_rule:
            self.rule_state = self.observed(self.rule_state, name, readings)

    def observed(self, state: State, name: str, readings: Mapping[str, float]) -> State:
        own = self._site.assets[name].observed(state.assets[name], readings, self.now())
        return replace(state, assets={**state.assets, name: own})

    def promise(self, state: State, statements: Sequence[Statement] = ()) -> None:
        """Change the State only if the change is safely on disk. Raises NotStored."""
        self._database.promise(statements, {LEDGER_KEY: self.checkpoint() | {"state": written(self._site, state)}})
        self.state = state

    def save(self) -> None:
        self._database.put(LEDGER_KEY, self.checkpoint())

    def checkpoint(self) -> dict[str, Any]:
        return {
            "step": self.step,
            "time_s": self.time_s,
            "state": written(self._site, self.state),
            "rule_state": written(self._site, self.rule_state),
            "means": self.means.groups,
            "totals": self.totals,
            "last_log": self.last_log,
            "before_gap": self._before_gap,
        }

    def _restore(self, stored: Mapping[str, Any]) -> None:
        self.step, self.time_s, self.means = stored["step"], stored["time_s"], Means(stored["means"])
        self.totals = {name: Totals(**totals) for name, totals in stored["totals"].items()}
        self.last_log, self._before_gap = stored["last_log"], stored["before_gap"]
        now = StepContext(self._site.timeline, self.step, self._archive.value)
        self.state, lost = restored(self._site, stored["state"], now)
        self.rule_state = restored(self._site, stored["rule_state"], now)[0]
        if lost:
            text = f"The site file has changed. What was stored for {', '.join(lost)} no longer fits and starts afresh."
            self._alerts.notice("state", text)

    def _count(self, to_s: float) -> None:
        if (seconds := min(to_s, self._held_until_s) - self.time_s) > 0:
            for group, values in self._held.items():
                self.means.add(group, values, seconds)
        self.time_s = max(self.time_s, to_s)

    def _reader(self, series: Mapping[str, float]) -> Callable[[str, int], float]:
        return lambda key, step: series[key] if key in series and step == self.step else self._archive.value(key, step)

    def _settle(self) -> None:
        """A step that was metered for less than half its length is left out, as in a file."""
        site, half_s = self._site, self._site.timeline.step_s / 2
        if not (meter := self.means.of("meter", half_s)):
            return
        power_kw, now = dict.fromkeys(site.assets, 0.0) | self.means.of("power"), self.now(self.means.of("series"))
        instructed = {
            name: site.assets[name].instructed(self.state.assets[name], rule) for name, rule in self.rules.items()
        }
        state = State({**self.state.assets, **instructed}, self.state.markets)
        result = advance(site, state, power_kw, now, self.means.of("delivered"))
        entry = settle(site, self.state, result._replace(metered=result.metered._replace(grid_kw=meter["kw"])), now)
        by_rule = self._by_rule(now, meter["kw"] - result.metered.grid_kw)
        row = {"log": entry.log, "costs": entry.costs, "tallies": {k: v for k, v in entry.tallies.items() if v}}
        row |= {"rule": {"cost": sum(by_rule.costs.values(), 0.0), "grid_kw": by_rule.log["grid_kw"]}}
        self._database.write("INSERT OR IGNORE INTO ledger VALUES (?, ?)", self.step, to_json(row))
        ahead = self._ahead(self.state, self.rule_state, now), self._ahead(entry.state, by_rule.state, now)
        self.state, self.rule_state, self.last_log = entry.state, by_rule.state, entry.log
        for name, per in _SPANS.items():
            period = site.timeline.period_of(self.step, per) if per else 0
            if name not in self.totals or self.totals[name].period != period:
                self.totals[name] = Totals(period, site.timeline.seconds(self.step))
            self.totals[name].add(entry, by_rule)
        self._archive.record(self.step, self.means.of("learnt", half_s))
        valuation = self._valuation()
        for totals in self.totals.values():
            totals.adjust(valuation, entry, by_rule, ahead)

    def _ahead(self, state: State, rule_state: State, now: StepContext) -> Ahead:
        own, by_rule = leftovers(self._site, state, now), leftovers(self._site, rule_state, now)
        return {name: each._replace(kwh=each.kwh - by_rule[name].kwh) for name, each in own.items()}

    def _valuation(self) -> Valuation:
        """Return the valuation on the last days of the run, worked out once an hour."""
        timeline = self._site.timeline
        hour = timeline.seconds(self.step) // 3600
        if self._valued is None or self._valued[0] != hour:
            began = timeline.step_holding(self.totals["total"].since_s)
            first = min(max(began, self.step + 1 - _VALUED_DAYS * timeline.steps_per_day), self.step)
            site = replace(self._site, archive=self._archive.snapshot())
            self._valued = hour, Valuation.of(site, timeline.span(first, self.step + 1))
        return self._valued[1]

    def _by_rule(self, now: StepContext, unexplained_kw: float) -> Entry:
        site, state = self._site, self.rule_state.with_market(CONDITIONS, self.state.markets[CONDITIONS])
        now = moment(site, state, self.step, now.read)
        result = carry_out(site, state, safe_command(site, state, now), now)
        metered = result.metered._replace(grid_kw=result.metered.grid_kw + unexplained_kw)
        return settle(site, state, result._replace(metered=metered), now)

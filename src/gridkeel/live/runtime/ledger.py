"""The site's State and its ledger, kept step by step from samples, and safe against a kill at any moment."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gridkeel.control.baselines import safe_command
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.runtime.conditions import CONDITIONS
from gridkeel.live.runtime.state_estimator import Sample
from gridkeel.live.runtime.tariff_replay import TARIFF, TariffReplay
from gridkeel.live.runtime.totals import Ahead, Means, Totals
from gridkeel.live.storage.archive import LiveArchive
from gridkeel.live.storage.database import Database, NotStored, Statement, to_json
from gridkeel.live.storage.renaming import LEDGER_KEY, retire_missing
from gridkeel.live.storage.states import restored, written
from gridkeel.markets.reserves import MARKET as RESERVES, Reserves
from gridkeel.model.devices.car_park_readings import IS_MODELLED
from gridkeel.model.operation import Rule, State, StepContext, added
from gridkeel.simulation.ledger import Entry, settle
from gridkeel.simulation.plant import advance, carry_out, moment
from gridkeel.simulation.valuation import Valuation, leftovers
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Period

_SPANS: dict[str, Period | None] = {"today": "day", "month": "month", "total": None}
_COMMITMENTS = ("flexibility", CONDITIONS)
_VALUED_DAYS = 7  # the prices of so many past days value the adjustments
_FOLLOWED_KW, _FOLLOWED_SHARE = 0.2, 0.1  # how near to the advice a step's mean power has to be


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
        self.advised_kw: Mapping[str, float] | None = None  # in a dry run
        self.called_kw: Mapping[str, float] = {}  # by reserve product: the operator's calls at this moment
        self.called_until_s = 0.0  # when the last of them ends
        self.tariff = TariffReplay(site, database, archive) if TARIFF in site.markets else None
        self._owed: dict[str, float] = {}  # by side: what an edit of the peak charges adds to the next step
        self._held: dict[str, Mapping[str, float]] = {}
        self._held_until_s = 0.0
        self._valued: tuple[float, Valuation] | None = None
        self._before_gap: dict[str, Any] | None = None
        self.is_new = (stored := database.document(LEDGER_KEY)) is None
        if stored:
            self._restore(stored)

    def now(self, series: Mapping[str, float] = {}, called_kw: Mapping[str, float] = {}) -> StepContext:
        """The open step, with measured values in place of the archive's, and with an operator's calls."""
        now = moment(self._site, self.state, self.step, self._reader(series))
        if any(called_kw.values()) and RESERVES in self._site.markets:
            Reserves.among(self._site.markets).apply_calls(self.state.markets[RESERVES], called_kw, now)
        return now

    def hold(self, sample: Sample | None, delivered_kw: Mapping[str, float], seconds: float) -> None:
        """Count a sample from now until the next, but for no longer than this."""
        self._held, self._held_until_s = {}, self.time_s + seconds
        if sample:
            self._held = {"meter": {"kw": sample.grid_kw}, "power": sample.power_kw, "delivered": delivered_kw}
            self._held |= {"series": sample.series, "learnt": sample.series if sample.is_whole else {}}
            self._held["advised"] = self.advised_kw or {}
            if self.called_kw:  # a call and its answer are means over the whole step, however short it is
                self._held |= {
                    "called": self.called_kw,
                    "delivered": {**dict.fromkeys(sample.power_kw, 0.0), **delivered_kw},
                }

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
            self.rule_state = self.observed(self.rule_state, name, {**readings, IS_MODELLED: 1.0})

    def observed(self, state: State, name: str, readings: Mapping[str, float]) -> State:
        own = self._site.assets[name].observed(state.assets[name], readings, self.now())
        return replace(state, assets={**state.assets, name: own})

    def promise(self, state: State, statements: Sequence[Statement] = ()) -> None:
        """Change the State only if the change is safely on disk. Raises NotStored."""
        self._database.promise(statements, {LEDGER_KEY: self.checkpoint() | {"state": written(self._site, state)}})
        self.state = state

    def revise(self, state: State, rule_state: State, totals: dict[str, Totals], rows: Sequence[Statement]) -> None:
        """Take the outcome of settling the past again, only if it is safely on disk. Raises NotStored."""
        before = self.state, self.rule_state, self.totals, self._owed
        self.state, self.rule_state, self.totals, self._owed = state, rule_state, totals, {}
        try:
            self._database.promise(rows, {LEDGER_KEY: self.checkpoint()})
        except NotStored:
            self.state, self.rule_state, self.totals, self._owed = before
            raise
        self._valued = None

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
            "owed": self._owed,
            "tariff": self.tariff and self.tariff.record(self.step, self._billing()),
        }

    def _billing(self) -> dict[str, Any]:
        return {"log": self.state.markets[TARIFF], "rule": self.rule_state.markets[TARIFF]}

    def _restore(self, stored: Mapping[str, Any]) -> None:
        self.step, self.time_s, self.means = stored["step"], stored["time_s"], Means(stored["means"])
        self.totals = {name: Totals(**totals) for name, totals in stored["totals"].items()}
        self.last_log, self._before_gap = stored["last_log"], stored["before_gap"]
        now = StepContext(self._site.timeline, self.step, self._archive.value)
        self.state, lost = restored(self._site, stored["state"], now)
        self.rule_state = restored(self._site, stored["rule_state"], now)[0]
        self._owed = dict(stored.get("owed", {}))
        if self.tariff and (TARIFF in lost or self.tariff.is_edited(stored.get("tariff"))):
            self._carry_tariff_over(self.tariff, stored)
            lost = [name for name in lost if name != TARIFF]
        if renamed := retire_missing(self._site, self._database, stored):
            self._alerts.notice("renamed", renamed)
        if lost:
            text = f"The site file has changed. What was stored for {', '.join(lost)} no longer fits and starts afresh."
            self._alerts.notice("state", text)

    def _carry_tariff_over(self, tariff: TariffReplay, stored: Mapping[str, Any]) -> None:
        began_s, states = self.totals["total"].since_s if self.totals else self.time_s, {}
        for side, key in (("log", "state"), ("rule", "rule_state")):
            body = stored[key]["markets"][TARIFF][1]
            states[side], owed = tariff.carried_over(side, body, stored.get("tariff"), self.step, began_s)
            self._owed[side] = self._owed.get(side, 0.0) + owed
        self.state = self.state.with_market(TARIFF, states["log"])
        self.rule_state = self.rule_state.with_market(TARIFF, states["rule"])
        record = {"by": "the site file", "action": "tariff edited", "cost_change": self._owed["log"]}
        self._database.append("actions", self.time_s, record)

    def _with_owed(self, side: str, entry: Entry) -> Entry:
        owed = self._owed.pop(side, 0.0)
        return entry._replace(costs=added([entry.costs, {"peak": owed}])) if abs(owed) > 1e-9 else entry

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
        power_kw = dict.fromkeys(site.assets, 0.0) | self.means.of("power")
        now = self.now(self.means.of("series"), self.means.of("called"))
        instructed = {
            name: site.assets[name].instructed(self.state.assets[name], rule) for name, rule in self.rules.items()
        }
        state = State({**self.state.assets, **instructed}, self.state.markets)
        result = advance(site, state, power_kw, now, self.means.of("delivered"))
        entry = settle(site, self.state, result._replace(metered=result.metered._replace(grid_kw=meter["kw"])), now)
        by_rule = self._by_rule(now, meter["kw"] - result.metered.grid_kw)
        entry, by_rule = self._with_owed("log", entry), self._with_owed("rule", by_rule)
        row: dict[str, Any] = {
            "log": entry.log,
            "costs": entry.costs,
            "tallies": {k: v for k, v in entry.tallies.items() if v},
        }
        row |= {"rule": {"cost": sum(by_rule.costs.values(), 0.0), "grid_kw": by_rule.log["grid_kw"]}}
        row["rule"]["costs"] = by_rule.costs
        if self.advised_kw is not None:
            row["dry_run"] = True
        self._database.write("INSERT OR IGNORE INTO ledger VALUES (?, ?)", self.step, to_json(row))
        ahead = self._ahead(self.state, self.rule_state, now), self._ahead(entry.state, by_rule.state, now)
        self.state, self.rule_state, self.last_log = entry.state, by_rule.state, entry.log
        for name, per in _SPANS.items():
            period = site.timeline.period_of(self.step, per) if per else 0
            if name not in self.totals or self.totals[name].period != period:
                self.totals[name] = Totals(period, site.timeline.seconds(self.step))
        self._archive.record(self.step, self.means.of("learnt", half_s))
        valuation = self._valuation()
        for totals in self.totals.values():
            before = totals.savings
            totals.add(entry, by_rule)
            totals.adjust(valuation, entry, by_rule, ahead)
            if self.advised_kw is not None:
                totals.dry_run_savings += totals.savings - before
                self._count_advice(totals, power_kw)

    def _count_advice(self, totals: Totals, power_kw: Mapping[str, float]) -> None:
        if advised_kw := self.means.of("advised"):
            totals.advised_steps += 1
            totals.followed_steps += all(
                abs(power_kw.get(name, 0.0) - kw) <= _FOLLOWED_KW + _FOLLOWED_SHARE * abs(kw)
                for name, kw in advised_kw.items()
            )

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

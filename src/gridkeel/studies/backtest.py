"""What would this have earned on the site's own history, against doing something simpler?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gridkeel.errors import InputError, suggest
from gridkeel.model.operation import MODES
from gridkeel.model.registry import Registry
from gridkeel.optimization.results import heading, self_sufficiency
from gridkeel.parallel.jobs import Progress, side_by_side
from gridkeel.simulation.closed_loop import Run, perfect, simulate
from gridkeel.simulation.policies import POLICIES, cycle_charging
from gridkeel.simulation.valuation import Valuation
from gridkeel.site.coverage import When, period, period_notes
from gridkeel.site.site import Site
from gridkeel.studies.obligations import with_relaxed
from gridkeel.timeseries.timeline import Frame, Span

DEFAULT_POLICIES = ("controller", "idle", "self_consumption", "perfect")
SHORT_DAYS = 28
CYCLE_CHARGING = "cycle_charging"
_EFFORT = {
    "idle": 1.0,
    "self_consumption": 1.0,
    "perfect": 3.0,
    CYCLE_CHARGING: 12.0,
}  # beside 40 for a policy that plans


@dataclass(repr=False)
class Backtest:
    """A backtest's result. Public: `costs`, `comparable_costs`, `notes`, `to_frame()` and `to_json()`."""

    site: Site
    span: Span
    runs: dict[str, Run]
    notes: list[str] = field(default_factory=list)
    findings: dict[str, dict[str, float]] = field(default_factory=dict)  # by market
    valuation: Valuation | None = None

    def __repr__(self) -> str:
        return f"Backtest({self.costs})"

    @property
    def costs(self) -> dict[str, float]:
        """Each policy's cost over the period."""
        return {name: run.cost for name, run in self.runs.items()}

    @property
    def comparable_costs(self) -> dict[str, float]:
        """Each policy's cost, adjusted for what it left behind or failed to deliver."""
        return {name: run.comparable_cost for name, run in self.runs.items()}

    @property
    def subject(self) -> str:
        """The policy that the log and the headline are about."""
        return "controller" if "controller" in self.runs else next(iter(self.runs))

    def share(self, policy: str) -> float | None:
        """Return a policy's share of the perfect saving: (idle − cost) / (idle − perfect), in comparable costs."""
        if not {"idle", "perfect"} <= self.runs.keys():
            return None
        idle, best, cost = (self.runs[name].comparable_operating_cost for name in ("idle", "perfect", policy))
        return (idle - cost) / (idle - best) if idle - best > 1e-6 * max(abs(idle), 1.0) else None

    def figures(self, policy: str) -> dict[str, Any]:
        run, hours = self.runs[policy], self.site.timeline.hours
        powers = [(run.log[f"{name}_kw"], f"{name}_soc" in run.log) for name in self.site.assets]
        return {
            "cost": run.cost,
            "costs": run.costs,
            "comparable_cost": run.comparable_cost,
            "adjustments": run.adjustments,
            "share_of_perfect": self.share(policy),
            "is_bound": run.is_bound,
            "peak_kw": float(max(run.log["grid_kw"].max(), 0.0)),
            "self_sufficiency": self_sufficiency(run.tallies["import_kwh"], powers, hours),
            "totals": {"emissions_kg": 0.0} | run.tallies,
            "parts": run.parts,
            "notes": run.notes,
        }

    def run_without(self, obligation: str) -> Run | None:
        """Run the controller again with one obligation relaxed. None if that block asks for nothing."""
        site = with_relaxed(self.site, obligation)
        return None if site is None else run_policy(site, "controller", self.span, valuation=self.valuation)

    def columns(self, policy: str | None = None) -> dict[str, Any]:
        """Return a policy's log, with modes by their names."""
        log = self.runs[policy or self.subject].log
        return {key: np.take(MODES, each.astype(int)) if key.endswith("_mode") else each for key, each in log.items()}

    def to_frame(self, policy: str | None = None) -> Frame:
        """A policy's log, the controller's by default: `grid_kw`, `NAME_kw` and `NAME_soc` for each step."""
        if policy is not None and policy not in self.runs:
            raise InputError(f"policy '{policy}' was not run. {suggest(policy, self.runs)}")
        return self.span.frame(self.columns(policy))

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel backtest --json` prints."""
        timeline = self.site.timeline
        return {
            **heading(self.site),
            "from": timeline.iso(self.span.start),
            "to": timeline.iso(self.span.stop),
            "policies": {name: self.figures(name) for name in self.runs},
            "valuation": self.valuation.to_json() if self.valuation else None,
            "findings": self.findings,
            "notes": self.notes,
        }


# By market: further figures for a backtest that ran the controller, which may take another run to find.
FINDINGS: Registry[Callable[[Backtest], dict[str, float]]] = Registry("gridkeel.studies.findings")


def backtest(
    site: Site,
    start: When = None,
    end: When = None,
    policies: Sequence[str] | None = None,
    *,
    progress: Progress | None = None,
    workers: int | None = None,
) -> Backtest:
    """Run policies from `start` up to `end` on the site's own history; by default, on all of it but the first days."""
    names = policy_names(policies or default_policies(site), [*POLICIES.all(), "perfect"])
    span = period(site, start, end)
    valuation = Valuation.of(site, span)
    jobs = [partial(run_policy, site, name, span, valuation=valuation) for name in names]
    runs = side_by_side(jobs, [_EFFORT.get(name, 40.0) for name in names], progress, 1 if len(span) < 200 else workers)
    result = Backtest(site, span, dict(zip(names, runs, strict=True)), notes_on(site, span), valuation=valuation)
    for market in site.markets if "controller" in names else ():
        if find := FINDINGS.get(market):
            result.findings[market] = find(result)
    return result


def notes_on(site: Site, span: Span) -> list[str]:
    """Return the notes on a backtest's data and period."""
    days = len(span) / span.timeline.steps_per_day
    short = (
        f"The period is only {days:.3g} day{'s' * (days != 1)} long, so the savings mean little: they hang on its "
        f"weather and prices, and on how the energy left at its end is valued. Backtest {SHORT_DAYS} days at least, "
        "and a year before you buy."
    )
    return period_notes(site, span) + [short] * (days < SHORT_DAYS)


def default_policies(site: Site) -> tuple[str, ...]:
    return (*DEFAULT_POLICIES[:-1], CYCLE_CHARGING, "perfect") if cycle_charging.suits(site) else DEFAULT_POLICIES


def policy_names(asked: Sequence[str], known: Sequence[str]) -> list[str]:
    names = list(dict.fromkeys([asked] if isinstance(asked, str) else asked))
    for name in names:
        if name not in known:
            raise InputError(f"--policies: unknown policy '{name}'. {suggest(name, known)}")
    return names


def run_policy(
    site: Site, name: str, span: Span, progress: Progress | None = None, valuation: Valuation | None = None
) -> Run:
    """Return a policy's run, with its adjustments. Cycle charging runs at the set-point that proves best."""
    make, valuation = POLICIES.get(name), valuation or Valuation.of(site, span)
    if make is None:
        return perfect(site, span, valuation)
    if name != CYCLE_CHARGING:
        return simulate(site, make(site), span, progress, valuation=valuation)
    policies = [cycle_charging.CycleCharging(site, soc) for soc in cycle_charging.SET_POINTS]
    runs = ((each.set_point, simulate(site, each, span, valuation=valuation)) for each in policies)
    set_point, best = min(runs, key=lambda each: each[1].comparable_cost)
    best.parts[CYCLE_CHARGING] = {"set_point": set_point}
    return best

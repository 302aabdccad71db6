"""One policy over one period: controller, plant and ledger, step by step."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gridkeel.model.adjustments import Leftover
from gridkeel.model.operation import State, StepContext
from gridkeel.optimization.perfect_foresight import plan_with_perfect_foresight
from gridkeel.optimization.plan import Plan
from gridkeel.parallel.jobs import Progress
from gridkeel.simulation.ledger import settle
from gridkeel.simulation.plant import Actuals, carry_out, moment
from gridkeel.simulation.policies import Policy
from gridkeel.simulation.valuation import Adjustments, Valuation, leftovers
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Span

# A bet on prices rather than a way to run the site: shares of the perfect saving leave it out.
SPECULATIVE_COSTS = ("spread",)


@dataclass
class Run:
    """What one policy did."""

    costs: dict[str, float]
    tallies: dict[str, float]
    log: dict[str, Floats]
    step_costs: Floats | None  # without the speculative ones
    parts: dict[str, dict[str, float]] = field(default_factory=dict)  # each component's own summary
    notes: list[str] = field(default_factory=list)
    is_bound: bool = False
    state: State | None = None
    adjustments: dict[str, float] = field(default_factory=dict)  # for what it left behind or failed to deliver
    member_adjustments: dict[str, float] = field(default_factory=dict)  # in a community: each member's part of them

    @property
    def cost(self) -> float:
        return sum(self.costs.values(), 0.0)

    @property
    def comparable_cost(self) -> float:
        return self.cost + sum(self.adjustments.values())

    @property
    def speculative_cost(self) -> float:
        return sum(self.costs.get(name, 0.0) for name in SPECULATIVE_COSTS)

    @property
    def operating_cost(self) -> float:
        return self.cost - self.speculative_cost

    @property
    def comparable_operating_cost(self) -> float:
        """The comparable cost without the speculative ones, from which savings and shares are worked out."""
        return self.comparable_cost - self.speculative_cost


def simulate(
    site: Site,
    policy: Policy,
    span: Span,
    progress: Progress | None = None,
    state: State | None = None,
    valuation: Valuation | None = None,
) -> Run:
    """Return what a policy does. It has adjustments only if there is a valuation."""
    state, read = state or site.opening_state(span.start), Actuals(site.archive)
    adjustments = valuation and Adjustments(site, valuation, state, StepContext(site.timeline, span.start, read))
    costs: dict[str, float] = defaultdict(float)
    tallies: dict[str, float] = defaultdict(float)
    log: dict[str, Floats] = defaultdict(lambda: np.zeros(len(span)))
    step_costs = np.zeros(len(span))
    for index, step in enumerate(range(span.start, span.stop)):
        known = site.archive.known_at(step)
        state = policy.trade(known, state)
        now = moment(site, state, step, read)
        entry = settle(site, state, carry_out(site, state, policy.command(known, state, now), now), now)
        state = entry.state
        for name, cost in entry.costs.items():
            costs[name] += cost
        for name, amount in entry.tallies.items():
            tallies[name] += amount
        for name, value in entry.log.items():
            log[name][index] = value
        step_costs[index] = sum(cost for name, cost in entry.costs.items() if name not in SPECULATIVE_COSTS)
        if adjustments:
            adjustments.step(state, now)
        if progress and index % 32 == 0:
            progress(index / len(span))
    run = Run(_plain(costs), _plain(tallies), dict(log), step_costs, _summaries(site, state, log), state=state)
    run.adjustments = adjustments.total(run.costs, run.tallies) if adjustments else {}
    if failures := policy.failures:
        run.notes.append(f"No new plan was found {failures:,} times; the last plan or the safe rule was followed.")
    return run


def _plain(amounts: dict[str, float]) -> dict[str, float]:
    return {name: float(amount) for name, amount in amounts.items()}


def perfect(site: Site, span: Span, valuation: Valuation | None = None) -> Run:
    """The least comparable cost possible. Where it could not be solved in time, the solver's bound on it."""
    state, valuation = site.opening_state(span.start), valuation or Valuation.of(site, span)
    first = opening_leftovers(site, span)
    plan = plan_with_perfect_foresight(site, state, span, partial(valuation.add_to, first=first))
    run = perfect_foresight_run(plan)
    run.adjustments = valuation.of_solution(plan.model, plan.solution, first)
    run.parts = _summaries(site, state, run.log, assets_only=True)
    return run


def opening_leftovers(site: Site, span: Span) -> dict[str, Leftover]:
    now = StepContext(site.timeline, span.start, Actuals(site.archive))
    return leftovers(site, site.opening_state(span.start), now)


def perfect_foresight_run(plan: Plan) -> Run:
    costs = {name: cost for name, cost in plan.costs.items() if name not in SPECULATIVE_COSTS}
    tallies = {key: value for key, value in plan.totals.items() if key != "self_sufficiency"}
    run, solution = Run(costs, tallies, plan.columns(), None), plan.solution
    if solution.objective - solution.bound > 1e-9:
        costs["solver_gap"] = solution.bound - solution.objective
    if not solution.optimal:
        run.is_bound = True
        run.notes.append(
            "It could not be solved to optimality within `planning.time_limit`: the cost is a lower bound."
        )
    return run


def _summaries(
    site: Site, state: State, log: dict[str, Floats], *, assets_only: bool = False
) -> dict[str, dict[str, float]]:
    parts: list[tuple[str, Any, Any]] = [(name, asset, state.assets[name]) for name, asset in site.assets.items()]
    if not assets_only:
        parts += [(name, market, state.markets[name]) for name, market in site.markets.items()]
    summaries = {}
    for name, part, own_state in parts:
        own = {key.removeprefix(f"{name}_"): values for key, values in log.items() if key.startswith(f"{name}_")}
        summaries[name] = part.summary(own_state, own | {"grid_kw": log["grid_kw"]}, site.timeline)
    return {name: summary for name, summary in summaries.items() if summary}

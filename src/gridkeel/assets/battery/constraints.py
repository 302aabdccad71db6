"""What a contract or an owner asks of a battery: to keep away from the grid, and to be charged by a time."""

from collections.abc import Iterator

import numpy as np

from gridkeel.lp import Expr, as_expr
from gridkeel.model.operation import ELECTRICITY
from gridkeel.model.problem import Level, Problem
from gridkeel.model.when import Time


def keep_off_grid(model: Problem, own_kw: Expr, sign: int) -> None:
    """Allow charging (+1) only while nothing is imported, or discharging (−1) only while nothing is exported."""
    others = _others_kw(model, sign) * sign
    given_kw = others.constant + np.zeros((1, model.steps))
    if not model.information.full_recourse:
        # The plant stops at what there is in each scenario. Scenarios that the user gave must all allow the schedule.
        given_kw = model.mean(given_kw) if model.scenario_set.drawn else given_kw.max(axis=0, keepdims=True)
    lines = max([model.shape[0], *(len(columns) for columns, _ in others.terms if columns.ndim == 3)])
    others = Expr(others.terms, given_kw, (lines, model.steps))
    least_kw, most_kw = model.program.bounds(others)
    power = own_kw - model.band_slack_kw(float(model.program.bounds(own_kw)[1].max()))
    model.require(power <= np.maximum(-least_kw, 0.0))
    if others.terms:
        passing = model.program.variable(others.shape, upper=np.maximum(most_kw, 0.0))
        model.require(passing >= others + power)
        model.never_both(own_kw + np.zeros(others.shape), passing)
        model.prefer_early(passing)
    model.declare_rows()


def _others_kw(model: Problem, sign: int) -> Expr:
    """The rest of the site. Curtailing counts only where it could pay to draw from the grid in its place."""
    cuts = sign > 0 and bool((model.meter.marginal_prices()[0] < 0).any())
    flows = model.flows[ELECTRICITY]
    powers = (model.power_of(name) if cuts else flows[name] for name in flows if name != model.owner)
    return sum(powers, as_expr(np.zeros((1, model.steps))))


def deadlines(model: Problem, socs: list[tuple[Time, float]]) -> Iterator[tuple[int, float]]:
    """How many steps of the plan, or beyond it, lie before each time that is still to come; and what it asks for."""
    timeline, span = model.timeline, model.span
    days = range(timeline.period_of(span.start, "day"), timeline.period_of(span.stop, "day") + 2)
    for time, soc in socs:
        clock_s = time.seconds - time.seconds % timeline.step_s
        steps = (
            [timeline.step_on(day, clock_s) for day in days] if time.recurs else [timeline.step_holding(time.seconds)]
        )
        yield from ((step - span.start, soc) for step in steps if step > span.start)


def add_charge_targets(
    model: Problem, energy: Level, due_kwh: list[tuple[int, float]], step_kwh: float, least_kwh: float
) -> None:
    """Add deadlines as targets. One beyond the horizon asks only for what `step_kwh` a step could not make up."""
    wanted_kwh = np.full(model.steps, -1.0)  # below any energy, so that the row never binds where nothing is due
    for steps, energy_kwh in due_kwh:
        last = min(steps, model.steps) - 1
        wanted_kwh[last] = max(wanted_kwh[last], energy_kwh - (steps - 1 - last) * step_kwh)
    if (wanted_kwh > least_kwh).any():
        model.target("below the state of charge asked for", wanted_kwh - energy)

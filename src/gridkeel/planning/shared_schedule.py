"""The fast formulation, for one schedule in all scenarios.

Each step's expected cost is then a convex function of the chosen power alone, and so are the expected peak and CVaR
of the whole schedule. Each gets a variable that lazy tangents hold up, so the program hardly grows with the scenarios.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridkeel.lp import Expr, Solution
from gridkeel.parts.meter import Kink, Peak
from gridkeel.parts.problem import Problem
from gridkeel.planning.closing import Flow, reach_kw
from gridkeel.planning.exchange_cost import ExchangeCost
from gridkeel.series.timeline import Floats
from gridkeel.site.planning import Risk

# A cost of the whole schedule is cut in groups of scenarios: more groups need fewer rounds, but more rows in each.
GROUPS = 128
RELATIVE_TOLERANCE = 1e-7
_SOLVER_TOLERANCE = 3e-7

# (chosen power) → each scenario's value, and its slope by step
ScenarioCost = Callable[[Floats], tuple[Floats, Floats]]


def suits(model: Problem, flow: Flow, kinks: list[Kink]) -> bool:
    """Whether the scenarios differ only in what passes the meter, at a cost that is convex and separate by step."""
    meter = model.meter
    if flow.chosen_kw.shape[0] > 1 or meter.has_exchange or not np.isfinite(flow.most_kw - flow.least_kw).all():
        return False
    if any(cost.terms and cost.shape[0] > 1 for _, cost in model.costs):
        return False
    cost = ExchangeCost(kinks, meter.reliefs, model.hours)
    if any(relief.variable is not None for relief in meter.reliefs) or not cost.is_convex:
        return False
    # Shedding or curtailing that could move a peak ties the steps of a scenario together.
    lowest_kw = reach_kw(model, flow)[0] if meter.reliefs else 0.0
    return all(
        relief.sign > 0
        and (peak.weights >= 0).all()
        and ((target_kw <= lowest_kw) | (np.maximum(target_kw, -1e18).clip(max=1e18) * peak.weights <= peak.floor_kw)
             | (peak.weights == 0)).all()
        for peak in meter.peaks
        for relief, target_kw in zip(meter.reliefs, cost.targets_kw, strict=True)
    )  # fmt: skip


class SharedSchedule:
    def __init__(self, model: Problem, flow: Flow, kinks: list[Kink], bypass_kw: Expr, risk: Risk) -> None:
        self._model, self._given_kw, program = model, flow.given_kw, model.program
        self._probabilities = model.outlook.probabilities
        self._cost = ExchangeCost(kinks, model.meter.reliefs, model.hours)
        self._range_kw = flow.least_kw[0], flow.most_kw[0]
        self._starts = np.unique(np.linspace(0, len(self._given_kw), GROUPS, endpoint=False).astype(int))
        # A little wider than the assets can go, so that these bounds never take the place of theirs.
        power = program.variable((1, model.steps), flow.least_kw - 1, flow.most_kw + 1)
        program.require(power == flow.chosen_kw - bypass_kw)
        self.metered, self._power = [power], power[0]
        self._sunk = np.zeros(len(self._given_kw))  # costs that differ by scenario and that no decision changes
        for _, cost in model.costs:
            if cost.shape[0] == 1:
                program.minimise(cost)
            else:
                self._sunk += cost.evaluate(np.empty(0)).reshape(len(self._sunk), -1).sum(axis=1)
        expected = self._step_costs().sum() + float(self._probabilities @ self._sunk)
        for peak in model.meter.peaks:
            if peak.limit is None:
                expected += self._expected_peak_cost(peak)
            else:
                program.require(peak.limit >= self._expected_peak_cost(peak))
        program.minimise(expected * (1 - risk.weight))
        if risk.weight:
            program.minimise(self._cvar(risk.level) * risk.weight)

    def outcome(self, solution: Solution) -> tuple[Floats, list[Floats]]:
        """The exchange, and how much of each relief is used."""
        return self._cost.relieved(self._given_kw + solution[self._power])[:2]

    def _step_costs(self) -> Expr:
        program, probabilities = self._model.program, self._probabilities
        step_cost = program.variable((self._model.steps,), lower=-np.inf)
        last_kw = np.full(self._model.steps, np.nan)

        def tangent(power_kw: Floats) -> tuple[Floats, Floats]:
            cost, slope = self._cost.tangent(self._given_kw + power_kw)
            return probabilities @ cost, probabilities @ slope

        def cut(solution: Solution) -> None:
            power_kw = solution[self._power]
            cost, slope = tangent(power_kw)
            tolerance = _SOLVER_TOLERANCE + RELATIVE_TOLERANCE * np.median(np.abs(cost))
            below = (cost - solution[step_cost] > tolerance) & (power_kw != last_kw)
            last_kw[below] = power_kw[below]
            if below.any():
                line = (self._power[below] - power_kw[below]) * slope[below] + cost[below]
                program.require(step_cost[below] >= line)

        for power_kw in (*self._range_kw, np.clip(-probabilities @ self._given_kw, *self._range_kw)):
            cost, slope = tangent(power_kw)
            program.require(step_cost >= (self._power - power_kw) * slope + cost)
        program.cuts.append(cut)
        return step_cost

    def _peak_cost(self, peak: Peak) -> ScenarioCost:
        steps = np.flatnonzero(peak.weights)
        weights, scenarios = peak.weights[steps], np.arange(len(self._given_kw))
        weighted_kw = self._given_kw[:, steps] * weights

        def at(power_kw: Floats) -> tuple[Floats, Floats]:
            heights = weighted_kw + power_kw[steps] * weights
            highest = heights.argmax(axis=1)
            height, slope = heights[scenarios, highest], np.zeros(self._given_kw.shape)
            if peak.limit is not None:
                slope[scenarios, steps[highest]] = weights[highest]
                return height, slope
            rise = height[:, None] - peak.levels_kw
            slope[scenarios, steps[highest]] = (rise > 0) @ peak.prices_per_kw * weights[highest]
            return np.maximum(rise, 0) @ peak.prices_per_kw, slope

        return at

    def _expected_peak_cost(self, peak: Peak) -> Expr:
        return self._expectation(self._peak_cost(peak), self._power, 0.0 if peak.limit is None else -np.inf)

    def _cvar(self, level: float) -> Expr:
        program, steps = self._model.program, self._model.steps
        peaks = [self._peak_cost(peak) for peak in self._model.meter.peaks if peak.limit is None]
        arguments = program.variable((steps + 1,), lower=-np.inf)  # the powers, and CVaR's threshold
        program.require(arguments[:-1] == self._power)

        def excess(at: Floats) -> tuple[Floats, Floats]:
            by_step, slope = self._cost.tangent(self._given_kw + at[:-1])
            total = by_step.sum(axis=1) + self._sunk - at[-1]
            for peak_cost, peak_slope in (peak(at[:-1]) for peak in peaks):
                total, slope = total + peak_cost, slope + peak_slope
            counts = total > 0
            return total * counts, np.column_stack([slope, np.full(len(total), -1.0)]) * counts[:, None]

        start = np.append(np.clip(0.0, *self._range_kw), 0.0)
        start[-1] = self._cost.tangent(self._given_kw + start[:-1])[0].sum(axis=1).min() + self._sunk.min() - 1
        return arguments[-1] + self._expectation(excess, arguments, 0.0, start) / (1 - level)

    def _expectation(self, cost: ScenarioCost, of: Expr, lower: float, start: Floats | None = None) -> Expr:
        """An expression held above the expected cost."""
        program, probabilities, starts = self._model.program, self._probabilities, self._starts
        shares = np.maximum(np.add.reduceat(probabilities, starts), 1e-12)
        means = program.variable((len(starts),), lower)
        seen: set[bytes] = set()

        def hold(at: Floats, held: Floats) -> None:
            values, slopes = cost(at)
            value = np.add.reduceat(values * probabilities, starts) / shares
            gaps = value - held
            tolerance = _SOLVER_TOLERANCE + RELATIVE_TOLERANCE * (shares @ np.abs(value))
            if shares @ np.maximum(gaps, 0) <= tolerance or at.tobytes() in seen:
                return
            seen.add(at.tobytes())
            below = gaps > tolerance / 2
            slope = (np.add.reduceat(slopes * probabilities[:, None], starts) / shares[:, None])[below]
            program.require(means[below] >= (of * slope).sum(-1) + (value[below] - slope @ at))

        hold(np.clip(0.0, *self._range_kw) if start is None else start, np.full(len(starts), -np.inf))
        program.cuts.append(lambda solution: hold(solution[of], solution[means]))
        return (means * shares).sum()

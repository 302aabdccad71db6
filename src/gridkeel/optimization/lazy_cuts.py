"""The fast formulation, for one schedule in all scenarios.

Each step's expected cost is then a convex function of the chosen power alone, and so are the expected peak and CVaR
of the whole schedule. Lazy rows hold them up, so the program hardly grows with the scenarios.
"""

import numpy as np

from gridkeel.lp import Expr, Numbers, Solution
from gridkeel.lp.expectation import ScenarioCost, Tangents, expectation
from gridkeel.lp.lazy import above_highest, above_pieces
from gridkeel.model.meter import Curtailment, Peak, PriceBreakpoint
from gridkeel.model.problem import Problem
from gridkeel.model.settings import LARGEST
from gridkeel.optimization.exchange_cost import ExchangeCost
from gridkeel.optimization.extensive import peak_height
from gridkeel.optimization.objective import Flow, reach_kw
from gridkeel.optimization.risk import per_scenario
from gridkeel.site.planning import Risk
from gridkeel.timeseries.timeline import Floats, Ints

MOST_WITH_ROWS = 1000  # with more scenarios, cuts that groups of them share find a peak sooner than rows of their own


def suits(model: Problem, flow: Flow, breakpoints: list[PriceBreakpoint]) -> bool:
    """Whether the scenarios differ only in what passes the meter, at a cost that is convex and separate by step."""
    meter = model.meter
    if flow.chosen_kw.shape[0] > 1 or meter.has_exchange or not np.isfinite(flow.most_kw - flow.least_kw).all():
        return False
    if any(cost.terms and cost.shape[0] > 1 for _, cost in model.costs):
        return False
    cost = ExchangeCost.of(breakpoints, meter.curtailments, model.hours)
    if any(curtailment.variable is not None for curtailment in meter.curtailments) or not cost.is_convex:
        return False
    lowest_kw = reach_kw(model, flow)[0] if meter.curtailments else 0.0
    pairs = list(zip(meter.curtailments, cost.targets_kw, strict=True))
    return all(_leaves_peak_alone(*pair, peak, lowest_kw) for peak in meter.peaks for pair in pairs)


def _leaves_peak_alone(curtailment: Curtailment, target_kw: Floats, peak: Peak, lowest_kw: Numbers) -> bool:
    """Return whether a curtailment cannot move a peak. One that can ties the steps of a scenario together."""
    stays_below = np.clip(target_kw, -LARGEST, LARGEST) * peak.weights <= peak.floor_kw
    is_harmless = (target_kw <= lowest_kw) | stays_below | (peak.weights == 0)
    return bool(curtailment.sign > 0 and (peak.weights >= 0).all() and is_harmless.all())


class LazyCuts:
    def __init__(
        self, model: Problem, flow: Flow, breakpoints: list[PriceBreakpoint], bypass_kw: Expr, risk: Risk
    ) -> None:
        self._model, self._given_kw, program = model, flow.given_kw, model.program
        self._probabilities = model.scenario_set.probabilities
        self._cost = ExchangeCost.of(breakpoints, model.meter.curtailments, model.hours, reach_kw(model, flow))
        self._range_kw = flow.least_kw[0], flow.most_kw[0]
        self._balanced_kw = np.clip(-self._probabilities @ flow.given_kw, *self._range_kw)  # a first guess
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
        exchange_kw, used, _ = self._cost.relieved(self._given_kw + solution[self._power])
        by_curtailment = {
            id(curtailment): amount for curtailment, amount in zip(self._cost.curtailments, used, strict=True)
        }
        return exchange_kw, [by_curtailment.get(id(each), np.zeros((1, 1))) for each in self._model.meter.curtailments]

    def _step_costs(self) -> Expr:
        least_kw, most_kw = self._range_kw
        pieces = self._cost.expected(self._given_kw, self._probabilities, least_kw - 1, most_kw + 1)
        return above_pieces(self._model.program, pieces, self._power, least_kw, most_kw)

    def _peak_cost(self, peak: Peak, scenarios: Ints | slice = slice(None)) -> ScenarioCost:
        weighted_kw = np.where(peak.weights != 0, self._given_kw[scenarios] * peak.weights, -np.inf)
        lines = np.arange(len(weighted_kw))

        def at(power_kw: Floats) -> Tangents:
            heights = weighted_kw + power_kw * peak.weights
            highest = heights.argmax(axis=1)
            height, weight = heights[lines, highest], peak.weights[highest]
            if peak.limit is not None:
                return Tangents(height, weight[:, None], highest[:, None])
            rise = height[:, None] - peak.levels_kw
            slope = (rise > 0) @ peak.prices_per_kw * weight
            return Tangents(np.maximum(rise, 0) @ peak.prices_per_kw, slope[:, None], highest[:, None])

        return at

    def _expected_peak_cost(self, peak: Peak) -> Expr:
        scenarios, probabilities = peak.sample or (slice(None), self._probabilities)
        program = self._model.program
        if len(probabilities) > MOST_WITH_ROWS:
            cost, least = self._peak_cost(peak, scenarios), 0.0 if peak.limit is None else -np.inf
            return expectation(program, cost, probabilities, self._power, self._balanced_kw, least)
        steps = np.flatnonzero(peak.weights)
        given_kw, weights = self._given_kw[scenarios][:, steps], peak.weights[steps]
        height, costs = peak_height(program, peak, len(probabilities))
        guess_kw, prices = (given_kw + self._balanced_kw[steps]) * weights, probabilities * peak.price_per_kw
        above_highest(program, height, (self._power[steps] + given_kw) * weights, guess_kw, prices)
        return (per_scenario(costs) * probabilities).sum()

    def _cvar(self, level: float) -> Expr:
        program, steps, lines = self._model.program, self._model.steps, np.arange(len(self._given_kw))[:, None]
        peaks = [self._peak_cost(peak) for peak in self._model.meter.peaks if peak.limit is None]
        arguments = program.variable((steps + 1,), lower=-np.inf)  # the powers, and CVaR's threshold
        program.require(arguments[:-1] == self._power)

        def excess(at: Floats) -> Tangents:
            by_step, slope = self._cost.tangent(self._given_kw + at[:-1])
            total = by_step.sum(axis=1) + self._sunk - at[-1]
            for peak in (each(at[:-1]) for each in peaks):
                total += peak.values
                slope[lines, peak.places] += peak.slopes
            counts = total > 0
            slopes = np.column_stack([slope, np.full(len(total), -1.0)]) * counts[:, None]
            return Tangents(total * counts, slopes, np.broadcast_to(np.arange(steps + 1), slopes.shape))

        # From a threshold below every scenario's cost, the first cuts bound the program.
        lowest = self._cost.tangent(self._given_kw + self._balanced_kw)[0].sum(axis=1).min() + self._sunk.min()
        start = np.append(self._balanced_kw, lowest - 1)
        return arguments[-1] + expectation(program, excess, self._probabilities, arguments, start, 0.0) / (1 - level)

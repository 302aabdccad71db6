"""Scenarios as a Markov chain: a few nodes in each stage, from a good day to a bad, and the chances between them."""

from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from gridkeel.forecast.forecaster import RECENT_DAYS
from gridkeel.forecast.profiles import neighbouring_leads
from gridkeel.model.problem import Problem
from gridkeel.optimization.dynamic_programming.problem import StorageProblem
from gridkeel.timeseries.timeline import Floats, Ints

# The probability at which each node ends. They crowd where the net load is high, since that sets the peak.
NODE_EDGES = (0.0, 0.08, 0.25, 0.5, 0.72, 0.86, 0.94, 0.98, 1.0)
# For at least this long each step is a stage; after that each hour is. Hours would hide the swings of a price.
DETAILED_H, DETAILED_FOR_PRICES_H = 1.0, 4.0
# A node stands for the same rank in stage after stage, which makes a bad day worse than any that was seen.
SPREAD = 0.95
_CHANCES = np.diff(NODE_EDGES)
_IS_ORDINARY = np.array(NODE_EDGES[1:]) < 0.75  # the other nodes guard peaks and limits
_EVENED_STEPS = 600
_CORRELATIONS = np.linspace(0, 0.99, 100)


@dataclass
class Lattice:
    """A Markov chain of scenarios. Arrays are stages × nodes."""

    starts: Ints  # each stage's first step
    hours: Floats
    net_kw: Floats
    import_price: Floats
    export_price: Floats
    transitions: Floats  # from each node of a stage to each of the next
    probabilities: Floats  # of each node, in any stage
    order: Ints  # ranks × stages: the scenarios, as each stage's nodes take them


def lattice_of(model: Problem, problem: StorageProblem) -> Lattice:
    import_price, export_price = problem.import_price, problem.export_price
    is_about_prices = (
        len(import_price) > 1
        and not problem.peaks
        and _price_matters_more(problem, problem.net_kw, import_price, export_price)
    )
    starts = _stage_starts(model, problem, DETAILED_FOR_PRICES_H if is_about_prices else DETAILED_H)
    lengths = np.concatenate([starts[1:], [model.steps]]) - starts
    if is_about_prices:
        evened = without_timed_spikes(import_price)
        import_price, export_price = evened, export_price + (evened - import_price) * (len(export_price) > 1)
    net_kw, import_price, export_price = (
        np.add.reduceat(paths, starts, axis=1) / lengths for paths in (problem.net_kw, import_price, export_price)
    )
    driver = import_price if is_about_prices else net_kw
    order, probabilities = driver.argsort(axis=0), model.scenario_set.probabilities
    members = _members(probabilities, order)
    transitions = _transitions().take(_CORRELATIONS.searchsorted(_persistence(order)), axis=0, mode="clip")
    chances, stages = _CHANCES, np.arange(len(starts))

    def by_node(paths: Floats) -> Floats:
        return (members @ paths[order, stages].T[..., None])[..., 0]

    def mean(paths: Floats) -> Floats:
        return model.mean(paths).T.repeat(len(chances), axis=1)

    def as_foreseen(paths: Floats) -> Floats:
        """Return prices as the stage before lets one expect them, since a price is learnt after its step."""
        if len(paths) == 1:
            return mean(paths)
        return np.concatenate([mean(paths[:, :1]), (transitions[:-1] @ by_node(paths)[1:, :, None])[..., 0]])

    hours = lengths * model.hours
    if is_about_prices:
        lagged = np.concatenate([_transitions()[:1], transitions[:-1]])
        seen = order[:, np.maximum(stages - 1, 0)]
        return Lattice(
            starts, hours, mean(net_kw), as_foreseen(import_price), as_foreseen(export_price), lagged, chances, seen
        )
    nodes, centre = by_node(net_kw), mean(net_kw)
    return Lattice(
        starts,
        hours,
        centre + (nodes - centre) * SPREAD,
        mean(import_price),
        mean(export_price),
        transitions,
        chances,
        order,
    )


def for_short_history(lattice: Lattice, model: Problem) -> Lattice:
    """Return the lattice with its ordinary nodes lower by the standard error that a short history adds to the mean.

    Energy that is bought for a need which does not come loses more than it would have gained. So on a few days'
    evidence the storage stays nearer to self-consumption.
    """
    recent_kw = model.scenario_set.recent_net_kw
    if recent_kw is None or len(recent_kw) >= RECENT_DAYS:
        return lattice
    off_kw = lattice.net_kw - (lattice.net_kw @ _CHANCES)[:, None]
    error_kw = np.sqrt(off_kw**2 @ _CHANCES * (1 / len(recent_kw) - 1 / RECENT_DAYS))
    error_kw[0] = 0.0
    return replace(lattice, net_kw=lattice.net_kw - error_kw[:, None] * _IS_ORDINARY)


def _price_matters_more(problem: StorageProblem, net_kw: Floats, import_price: Floats, export_price: Floats) -> bool:
    """What not knowing each could cost in a stage."""
    power_kw = float(np.max(problem.storage.max_discharge_kw))
    return bool(
        import_price.std(axis=0).mean() * power_kw
        > (import_price - export_price).mean() * min(net_kw.std(axis=0).mean(), power_kw)
    )


def without_timed_spikes(prices: Floats) -> Floats:
    """Scenarios × steps, with each rank's distance from the median averaged over neighbouring steps, as a ratio.

    Else the one spike of the last weeks would be expected again at its very minute, and the storage would wait for it.
    """
    near = prices[:, :_EVENED_STEPS]
    order = near.argsort(axis=0)
    ranked = np.take_along_axis(near, order, axis=0)
    typical = float(np.median(np.abs(ranked[len(ranked) // 2]))) or 1.0
    ranked = np.arcsinh(ranked / typical)
    median, is_open = ranked[len(ranked) // 2], ranked[-1] > ranked[0]
    off = (ranked - median) @ neighbouring_leads(near.shape[1], 3, 0.4).T
    evened = prices.copy()
    np.put_along_axis(evened[:, :_EVENED_STEPS], order, np.sinh(median + off * is_open) * typical, axis=0)
    return evened


def _stage_starts(model: Problem, problem: StorageProblem, detailed_h: float) -> Ints:
    is_start = model.span.second_of_day % 3600 < model.timeline.step_s
    is_start[: 1 + int(detailed_h / model.hours)] = True
    for changing in [*(peak.weights for peak in problem.peaks), *(limit.level_kw for limit in problem.limits)]:
        is_start[1:] |= changing[1:] != changing[:-1]
    return is_start.nonzero()[0]


def _members(probabilities: Floats, order: Ints) -> Floats:
    """(Stages ×) nodes × ranks: each ranked scenario's share of each node."""
    if probabilities.min() == probabilities.max():
        return _equal_members(len(probabilities))
    return _shares(np.vstack([np.zeros(order.shape[1]), probabilities[order].cumsum(axis=0)]).T)


@lru_cache(maxsize=8)
def _equal_members(scenarios: int) -> Floats:
    return _shares(np.linspace(0, 1, scenarios + 1)[None])


def _shares(rank_edges: Floats) -> Floats:
    edges = np.array(NODE_EDGES)[:, None]
    return np.diff(np.clip(rank_edges[:, None, :], edges[:-1], edges[1:]), axis=2) / np.diff(edges, axis=0)


def _persistence(order: Ints) -> Floats:
    """Return, for each stage, the correlation with the next that best stands for how long a deviation lasts."""
    scenarios, stages = order.shape
    scores = np.empty(order.shape)
    scores[order, np.arange(stages)] = _normal_scores(scenarios)[:, None]
    total, counted = np.zeros(stages), np.full(stages, 1e-9)
    for lag in range(1, min(4, stages)):
        per_stage = np.maximum((scores[:, :-lag] * scores[:, lag:]).sum(axis=0), 0) ** (1 / lag) / lag
        for crossed in range(lag):
            total[crossed : stages - lag + crossed] += per_stage
            counted[crossed : stages - lag + crossed] += 1 / lag
    return total / counted


@lru_cache(maxsize=8)
def _normal_scores(count: int) -> Floats:
    scores = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
    return scores / (np.linalg.norm(scores) or 1.0)


@lru_cache(maxsize=1)
def _transitions() -> Floats:
    """Correlations × nodes × nodes, for a normal first-order autoregression cut into the nodes."""
    points = np.linspace(-4, 4, 161)
    node = np.searchsorted([NormalDist().inv_cdf(edge) for edge in NODE_EDGES[1:-1]], points)
    members = (node == np.arange(len(NODE_EDGES) - 1)[:, None]).astype(float)
    chances, tables = _CHANCES, []
    squares, products = points[:, None] ** 2 + points**2, points[:, None] * points
    for correlation in _CORRELATIONS:
        joint = members @ np.exp((2 * correlation * products - squares) / (2 - 2 * correlation**2)) @ members.T
        for _ in range(5):  # so that every stage keeps the nodes' probabilities
            joint *= chances / joint.sum(axis=0)
            joint *= (chances / joint.sum(axis=1))[:, None]
        tables.append(joint / chances[:, None])
    return np.array(tables)

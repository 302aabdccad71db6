"""Fewer scenarios that stand for many."""

import heapq
from dataclasses import replace

import numpy as np

from gridkeel.model.scenarios import ScenarioSet
from gridkeel.timeseries.timeline import Floats, Ints

_MOST_CANDIDATES = 5000  # beyond this the table of distances outgrows memory, and a sample of candidates serves


def reduce(scenario_set: ScenarioSet, count: int, method: str, seed: int = 0) -> ScenarioSet:
    if count >= scenario_set.scenarios:
        return scenario_set
    if method == "fast_forward":
        return scenario_set.pick(*fast_forward(_points(scenario_set), scenario_set.probabilities, count))
    clusters = kmeans(_points(scenario_set), scenario_set.probabilities, count, seed)
    members = (clusters == np.unique(clusters)[:, None]) * np.maximum(scenario_set.probabilities, 1e-15)
    shares = members.sum(axis=1)
    paths = {
        key: members @ path / shares[:, None] if len(path) > 1 else path for key, path in scenario_set.paths.items()
    }
    return replace(scenario_set, paths=paths, probabilities=shares / shares.sum())


def representative(scenario_set: ScenarioSet, count: int) -> ScenarioSet:
    """A few scenarios by fast forward selection, shifted so that their mean is still that of all."""
    fewer, means = reduce(scenario_set, count, "fast_forward"), scenario_set.mean().paths
    paths = {
        key: np.clip(
            path + means[key] - kept_mean, scenario_set.paths[key].min(axis=0), scenario_set.paths[key].max(axis=0)
        )
        for (key, path), kept_mean in zip(fewer.paths.items(), fewer.mean().paths.values(), strict=True)
    }
    return replace(fewer, paths=paths)


def _points(scenario_set: ScenarioSet) -> Floats:
    """A point for each scenario. Powers keep their size; any other series is scaled to vary as much as they do."""
    varying = {key: path - path.mean(axis=0) for key, path in scenario_set.paths.items() if len(path) > 1}
    power_spread = max((path.std() for key, path in varying.items() if "_kw" in key.replace("_kwh", "")), default=1.0)
    scaled = [
        path if "_kw" in key.replace("_kwh", "") else path * (power_spread / (path.std() or 1.0))
        for key, path in varying.items()
    ]
    return np.concatenate([np.zeros((scenario_set.scenarios, 1)), *scaled], axis=1)


def _distances(points: Floats, others: Floats) -> Floats:
    squares = points @ others.T
    squares *= -2
    squares += (points**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def fast_forward(points: Floats, probabilities: Floats, count: int) -> tuple[Ints, Floats]:
    """Keep, one at a time, the scenario that most lowers the expected distance to the nearest kept one.

    After Heitsch and Römisch, "Scenario reduction algorithms in stochastic programming". Each dropped scenario hands
    its probability to its nearest kept one. Gains only fall, so only the best old gain has to be worked out anew.
    """
    candidates = np.arange(min(len(points), max(count, _MOST_CANDIDATES**2 // len(points))))
    distances = _distances(points[candidates], points)
    kept = [int((distances @ probabilities).argmin())]
    nearest = distances[kept[0]]

    def gain(candidate: int) -> float:
        return float(np.maximum(nearest - distances[candidate], 0) @ probabilities)

    queue = [(-gain(candidate), candidate) for candidate in candidates.tolist() if candidate != kept[0]]
    heapq.heapify(queue)
    while len(kept) < count and queue:
        _, candidate = heapq.heappop(queue)
        fresh = (-gain(candidate), candidate)
        if queue and fresh > queue[0]:
            heapq.heappush(queue, fresh)
        else:
            kept.append(candidate)
            nearest = np.minimum(nearest, distances[candidate])
    return np.array(kept), np.bincount(distances[kept].argmin(axis=0), probabilities, len(kept)).astype(float)


def kmeans(points: Floats, probabilities: Floats, count: int, seed: int) -> Ints:
    """Each scenario's cluster, by Lloyd's rounds. Written out, since SciPy's takes no weights."""
    random = np.random.default_rng(seed)
    weights = np.maximum(probabilities, 1e-15)
    centres = points[[random.choice(len(points), p=weights / weights.sum())]]
    nearest = _distances(points, centres)[:, 0]
    while len(centres) < count and nearest.max() > 1e-6:
        chances = weights * nearest**2
        centres = np.vstack([centres, points[random.choice(len(points), p=chances / chances.sum())]])
        nearest = np.minimum(nearest, _distances(points, centres[-1:])[:, 0])
    clusters = np.full(len(points), -1)
    for _ in range(50):
        before, clusters = clusters, _distances(points, centres).argmin(axis=1)
        if (before == clusters).all():
            break
        members = (clusters == np.unique(clusters)[:, None]) * weights
        centres = members @ points / members.sum(axis=1)[:, None]
    return clusters

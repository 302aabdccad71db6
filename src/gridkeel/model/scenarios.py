"""What may happen over the horizon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gridkeel.timeseries.timeline import Floats, Ints, Span


@dataclass(frozen=True)
class ScenarioSet:
    """Scenarios × steps for each signal, with probabilities. Where all scenarios agree there is one line."""

    span: Span
    paths: dict[str, Floats]
    probabilities: Floats
    drawn: bool = False  # from an error model, as opposed to certain or given by the user
    notes: tuple[str, ...] = ()
    recent_net_kw: Floats | None = None  # days × steps: the net load of the last whole days, from midnight
    year_ahead: ScenarioSet | None = None  # a representative day for each week, where a storage is seasonal
    repeats: Mapping[str, int] = field(default_factory=dict)  # by storage: how often each step counts in its level
    values_by_level: Mapping[str, Floats] = field(default_factory=dict)  # by storage: of a kWh left, from empty to full

    @property
    def scenarios(self) -> int:
        return len(self.probabilities)

    def mean(self) -> ScenarioSet:
        if self.scenarios == 1:
            return self
        paths = {key: self.probabilities[None] @ path if len(path) > 1 else path for key, path in self.paths.items()}
        return replace(self, paths=paths, probabilities=np.ones(1))

    def pick(self, scenarios: Ints, probabilities: Floats) -> ScenarioSet:
        paths = {key: path[scenarios] if len(path) > 1 else path for key, path in self.paths.items()}
        return replace(self, paths=paths, probabilities=probabilities)


def weighted_quantiles(values: Floats, probabilities: Floats, levels: Floats | list[float]) -> Floats:
    """Return, for each level, the least value along the first axis at or below which that much probability lies."""
    if len(values) == 1:
        return np.repeat(values, len(levels), axis=0)
    if probabilities.min() == probabilities.max():
        ranks = np.ceil(np.asarray(levels) * len(values) - 1e-9).astype(int) - 1
        return np.sort(values, axis=0)[np.maximum(ranks, 0)]
    return np.quantile(values, levels, axis=0, weights=probabilities, method="inverted_cdf")

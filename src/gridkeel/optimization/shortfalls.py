"""The soft constraints that a plan could not meet."""

from typing import NamedTuple

import numpy as np

from gridkeel.lp import Solution
from gridkeel.model.meter import Curtailment
from gridkeel.model.problem import Problem
from gridkeel.timeseries.timeline import Floats, plain_time

_NOTICEABLE = 1e-4


class Shortfall(NamedTuple):
    """A soft constraint that cannot be met: by how much at worst, from when, and in what share of the scenarios."""

    part: str
    what: str
    amount: float
    unit: str
    time: str | None
    probability: float

    def __str__(self) -> str:
        when = f", first at {plain_time(self.time)}" if self.time else ""
        chance = f", with a probability of {self.probability:.0%}" if self.probability < 0.995 else ""
        return f"{self.part}: {self.what}, by up to {self.amount:,.2f} {self.unit}{when}{chance}"


def shortfalls_of(
    model: Problem, solution: Solution, exchange_kw: Floats, curtailments_kw: list[tuple[Curtailment, Floats]]
) -> list[Shortfall]:
    lacking = [
        (soft_constraint.owner, soft_constraint.what, soft_constraint.unit, solution[soft_constraint.missing])
        for soft_constraint in model.soft_constraints
    ]
    if not model.information.meter_feedback:
        lacking.append(("grid", "import above max_import_kw", "kW", exchange_kw - model.meter.max_import_kw))
        lacking.append(("grid", "export above max_export_kw", "kW", -exchange_kw - model.meter.max_export_kw))
    lacking += [
        (curtailment.owner, "load shed", "kW", used_kw)
        for curtailment, used_kw in curtailments_kw
        if curtailment.sign < 0
    ]
    return [_shortfall(model, *each) for each in lacking if each[3].max(initial=0.0) > _NOTICEABLE]


def _shortfall(model: Problem, part: str, what: str, unit: str, amounts: Floats) -> Shortfall:
    lacks, probabilities = np.atleast_2d(amounts) > _NOTICEABLE, model.scenario_set.probabilities
    first = int(lacks.reshape(-1, lacks.shape[-1]).any(axis=0).argmax())
    time = model.timeline.iso(model.span.start + first) if lacks.shape[-1] == model.steps else None
    by_scenario = lacks.reshape(len(lacks), -1).any(axis=1)
    probability = float(probabilities @ by_scenario) if len(lacks) == len(probabilities) else 1.0
    return Shortfall(part, what, float(amounts.max()), unit, time, min(probability, 1.0))

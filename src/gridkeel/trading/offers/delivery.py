"""How a limit fares in scenarios, once a plan has been made to keep it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridkeel.markets.flexibility.orders import KEPT_WITHIN_KW, Request
from gridkeel.model.operation import State
from gridkeel.model.problem import InformationStructure
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.deliverable import deliverable_kw
from gridkeel.optimization.formulation import build_problem
from gridkeel.optimization.objective import Flow
from gridkeel.optimization.operating_reserve import unsold_headrooms
from gridkeel.optimization.plan import Plan
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Span


class NetLoadScenarios(NamedTuple):
    """What no decision changes, by scenario and step."""

    given_kw: Floats
    curtailable_kw: Floats
    probabilities: Floats

    @classmethod
    def of(cls, site: Site, state: State, scenario_set: ScenarioSet) -> NetLoadScenarios:
        model = build_problem(site, state, scenario_set, InformationStructure())
        given_kw = Flow.of(model).given_kw
        cuts_kw = (curtailment.most_kw for curtailment in model.meter.curtailments if curtailment.sign > 0)
        return cls(given_kw, sum(cuts_kw, np.zeros(given_kw.shape)), scenario_set.probabilities)


def window_in(span: Span, request: Request) -> slice:
    return slice(request.start - span.start, request.stop - span.start)


def chosen_kw(plan: Plan) -> Floats:
    """The summed schedule of the assets that are controlled."""
    return plan.mean(plan.formulation.flow.chosen_kw)


@dataclass(frozen=True)
class Delivery:
    """The import, or export, in each scenario and step of the window, against the limit."""

    limited_kw: Floats
    probabilities: Floats
    limit_kw: Floats

    @property
    def excess_kw(self) -> Floats:
        excess_kw = self.limited_kw - self.limit_kw
        return np.where(excess_kw > KEPT_WITHIN_KW, excess_kw, 0.0)

    @property
    def probability(self) -> float:
        """The probability that the limit is kept in every step."""
        return round(float(self.probabilities @ ~self.excess_kw.any(axis=1)), 8)

    @property
    def step_probabilities(self) -> Floats:
        return self.probabilities @ (self.excess_kw == 0)

    @property
    def expected_excess_kw(self) -> float:
        """The expected excess, summed over the steps."""
        return float(self.probabilities @ self.excess_kw.sum(axis=1))


def replay(plan: Plan, net_loads: NetLoadScenarios, request: Request, limit_kw: Floats) -> Delivery:
    """The plan's schedule in other scenarios. Where assets follow the meter, they leave it to defend the limit."""
    window = window_in(plan.span, request)
    limited_kw = (net_loads.given_kw + chosen_kw(plan))[:, window] * request.sign
    if request.export:
        limited_kw -= np.clip(limited_kw - limit_kw, 0.0, net_loads.curtailable_kw[:, window])
    if plan.site.planning.follows_meter:
        limited_kw = _defended(plan, request, window, limited_kw, limit_kw)
    return Delivery(limited_kw, net_loads.probabilities, limit_kw)


def _defended(plan: Plan, request: Request, window: slice, limited_kw: Floats, limit_kw: Floats) -> Floats:
    """Return the flow once storage defends the limit, from what the plan leaves in it and mild steps have spared."""
    firm_kw, power_kw, energy_kwh = (each[window] for each in _headroom(plan, request))
    limited_kw = limited_kw - np.clip(limited_kw - limit_kw, 0.0, firm_kw)
    planned_help_kw = np.maximum(-chosen_kw(plan)[window] * request.sign, 0.0)
    owed_kwh, hours = np.zeros(len(limited_kw)), plan.model.hours
    for step in range(request.steps):
        wanted_kw = np.clip(limited_kw[:, step] - limit_kw[step], -planned_help_kw[step], power_kw[step])
        extra_kw = np.minimum(wanted_kw, (energy_kwh[step] - owed_kwh) / hours)
        owed_kwh += extra_kw * hours
        limited_kw[:, step] -= np.maximum(wanted_kw, 0.0) - (wanted_kw - extra_kw)
    return limited_kw


def _headroom(plan: Plan, request: Request) -> tuple[Floats, Floats, Floats]:
    """Return, against the limit, the power that cannot run out, the power that can, and the energy behind that."""
    firm_kw, power_kw, energy_kwh = np.zeros((3, plan.model.steps))
    rooms = unsold_headrooms(plan.model)
    free_kw = {name: plan.mean(room.down_kw if request.export else room.up_kw).clip(0) for name, room in rooms.items()}
    for name, each_kw in deliverable_kw(plan, free_kw, int(request.export)).items():
        lasting_kwh = rooms[name].room_kwh if request.export else rooms[name].stored_kwh
        if lasting_kwh is None:
            firm_kw += each_kw
        else:
            power_kw += each_kw
            energy_kwh += np.maximum(plan.mean(lasting_kwh[1]), 0.0)
    return firm_kw, power_kw, energy_kwh

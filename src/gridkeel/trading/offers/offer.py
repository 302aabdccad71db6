"""An offer of capacity: the limit, the plan that keeps it, how surely, and at what cost."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from gridkeel.control.pipeline import command_for
from gridkeel.control.strategies import SOLVER_STRATEGIES, ControlProblem, select
from gridkeel.errors import InputError
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.forecast.reduction import reduce
from gridkeel.markets.flexibility import Order, Request, connection_kw, lacks_connection
from gridkeel.model.command import Command
from gridkeel.model.operation import State
from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.optimization.results import rounded
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Frame
from gridkeel.trading.offers.delivery import Delivery, NetLoadScenarios, replay, window_in
from gridkeel.trading.offers.limit import LimitSearch

FITTED_SCENARIOS, UNSEEN_SCENARIOS = 120, 500
_MARGINS_TRIED = 21
_LEVELS = {"p01": 0.01, "p10": 0.1, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "p99": 0.99}
_OWN_SCENARIOS = (
    "The scenarios are the site's own, so there are none that the offer was not fitted to: "
    "delivery_probability is their share that keeps the limit, and may be too hopeful."
)
_NO_SCENARIOS = "Nothing says how wrong the forecast may be, so delivery_probability takes it as certain."


class OfferContext:
    """What offers at one moment share, whatever their price: the scenarios, and the plan with no offer."""

    def __init__(self, site: Site, forecaster: Forecaster, known: AsOfView, state: State, stop: int) -> None:
        settings = site.planning
        self.site, self.state, self._known = site, state, known
        self._forecaster = Forecaster(site.with_planning(reduce=None)) if settings.reduce else forecaster
        self._steps = max(site.horizon_steps, stop - known.now)
        self._count = settings.scenarios or FITTED_SCENARIOS
        self.planner = Planner(site)
        self.fitted = self.scenario_set = self._forecaster.scenario_set(known, self._steps, max(self._count, 2), half=0)
        if settings.reduce:
            self.scenario_set = reduce(self.fitted, settings.reduce.to, settings.reduce.method, settings.seed)
        self.plan_without = Planner(site).plan(state, self.scenario_set)

    @cached_property
    def net_loads(self) -> NetLoadScenarios:
        return NetLoadScenarios.of(self.site, self.state, self.fitted)

    @cached_property
    def unseen(self) -> NetLoadScenarios | None:
        """Scenarios that share no past day and no random number with the fitted ones."""
        if not self.fitted.drawn:
            return None
        scenario_set = self._forecaster.scenario_set(
            self._known, self._steps, max(self._count, UNSEEN_SCENARIOS), half=1
        )
        return NetLoadScenarios.of(self.site, self.state, scenario_set)

    def offer(self, request: Request, *, plain: bool = False) -> Offer:
        """Return the best offer. `plain` asks for the extensive form. Raises SolveError if no plan is found."""
        most_kw = connection_kw(self.site.markets, request)
        if most_kw == inf:
            raise InputError(f"{self.site.document.origin}: {lacks_connection(request)}")
        if not self._known.now <= request.start < request.stop:
            raise InputError("the window has already begun, or is empty. Give one that starts now or later.")
        search = LimitSearch(self.planner, self.state, self.scenario_set, self.net_loads, request, most_kw, plain)
        return Offer(self, search)


class Offer:
    """How far below its connection the site will stay. With `per_step`, the first three are lists.

    Public: `limit_kw`, `offer_kw`, `delivery_probability`, `revenue`, `cost_of_keeping`, `expected_penalty`,
    `lowest_price_per_kw`, `expected_cost`, `plan`, `plan_without`, `notes`, `to_frame()` and `to_json()`.
    """

    def __init__(self, context: OfferContext, search: LimitSearch) -> None:
        self.context, self.request, self.connection_kw = context, search.request, search.connection_kw
        self.plan, self.limits_kw = search.run()
        self.offers_kw = self.connection_kw - self.limits_kw
        self.revenue = float(self.offers_kw.sum()) * self.request.step_price_per_kw
        self._objective_before_revenue = self.plan.objective + search.revenue_in(self.plan)
        self.plan.model.pay("flexibility", -self.revenue)  # on the bill: what the final limit earns
        self.curve: list[Offer] = []  # the same request at other prices

    def __repr__(self) -> str:
        return f"Offer(limit_kw={self.limit_kw}, offer_kw={self.offer_kw})"

    @property
    def limit_kw(self) -> float | list[float]:
        return self._as_asked(self.limits_kw)

    @property
    def offer_kw(self) -> float | list[float]:
        return self._as_asked(self.offers_kw)

    @property
    def delivery_probability(self) -> float | list[float]:
        return rounded(self.delivery.step_probabilities) if self.request.per_step else self.delivery.probability

    def _as_asked(self, by_step: Floats) -> float | list[float]:
        return rounded(by_step) if self.request.per_step else rounded(by_step)[0]

    @cached_property
    def delivery(self) -> Delivery:
        return self._delivery_of(self.limits_kw)

    def _delivery_of(self, limits_kw: Floats) -> Delivery:
        plan, request, net_loads = self.plan, self.request, self.context.net_loads
        if self.context.unseen is not None:
            return replay(plan, self.context.unseen, request, limits_kw)
        exchange_kw = plan.exchange_kw
        if len(exchange_kw) < len(net_loads.given_kw):  # the plan was made on fewer scenarios, or on their mean
            exchange_kw = net_loads.given_kw + plan.grid_kw - plan.probabilities @ plan.formulation.flow.given_kw
        return Delivery(
            exchange_kw[:, window_in(plan.span, request)] * request.sign, net_loads.probabilities, limits_kw
        )

    @property
    def delivered_kw(self) -> Floats:
        """How far the site stays below its connection, by scenario and step. Flow the other way adds nothing."""
        return self.connection_kw - np.maximum(self.delivery.limited_kw, 0.0)

    @property
    def delivered_in_window_kw(self) -> Floats:
        """By scenario: the least over the window, or with `per_step` the mean."""
        return self.delivered_kw.mean(axis=1) if self.request.per_step else self.delivered_kw.min(axis=1)

    @property
    def plan_without(self) -> Plan:
        return self.context.plan_without

    @property
    def expected_cost(self) -> float:
        """The expected cost over the horizon, with the revenue inside."""
        return self.plan.expected_cost

    @property
    def cost_of_keeping(self) -> float:
        """The cost against the plan without the offer, with energy left at the horizon's end valued in both."""
        return max(round(self._objective_before_revenue - self.plan_without.objective, 8), 0.0) + 0.0

    @property
    def expected_penalty(self) -> float:
        return self.delivery.expected_excess_kw * self.request.penalty_per_kw

    @property
    def gain(self) -> float:
        return self.revenue - self.cost_of_keeping - self.expected_penalty

    @property
    def lowest_price_per_kw(self) -> float | None:
        """The price at which this limit just pays. None where nothing is offered."""
        paid_kw = float(self.offers_kw.sum() if self.request.per_step else self.offers_kw[0])
        return (self.cost_of_keeping + self.expected_penalty) / paid_kw if paid_kw > 1e-9 else None

    @property
    def notes(self) -> list[str]:
        fitted = self.context.fitted
        basis = [] if fitted.drawn else [_OWN_SCENARIOS if fitted.scenarios > 1 else _NO_SCENARIOS]
        nothing = [] if self.offers_kw.any() else ["The site needs its whole connection, so it has nothing to offer."]
        return list(dict.fromkeys([*self.plan.notes, *basis, *nothing]))

    def command(self) -> Command:
        """Return the first step's command as if the offer were accepted. No other plan may have been solved since."""
        context, limit_kw = self.context, float(self.limits_kw[0])
        problem = ControlProblem(context.planner, context.state, context.scenario_set, self.plan.model)
        command = command_for(select(problem, SOLVER_STRATEGIES).read(self.plan, context.planner))
        if self.request.start > self.plan.span.start or context.site.planning.command == "setpoint":
            return command
        if self.request.export:
            return replace(command, floor_kw=max(command.floor_kw, -limit_kw))
        return replace(command, cap_kw=min(command.cap_kw, limit_kw))

    def order(self) -> Order:
        """What binds the site once the operator accepts."""
        return self._order_of(self.limits_kw)

    def paying_order(self) -> Order | None:
        """The order; or, if penalties would eat its revenue, one with the higher limit that gains most; or none."""
        if self.gain > 0:
            return self.order()
        margins_kw = np.linspace(0, self.delivery.excess_kw.max(), _MARGINS_TRIED)
        best_kw = max((np.minimum(self.limits_kw + each, self.connection_kw) for each in margins_kw), key=self._gain_of)
        return self._order_of(best_kw) if self._gain_of(best_kw) > 0 else None

    def _gain_of(self, limits_kw: Floats) -> float:
        revenue = float((self.connection_kw - limits_kw).sum()) * self.request.step_price_per_kw
        penalty = self._delivery_of(limits_kw).expected_excess_kw * self.request.penalty_per_kw
        return revenue - penalty - self.cost_of_keeping

    def _order_of(self, limits_kw: Floats) -> Order:
        return Order(self.request, tuple(limits_kw.tolist()), tuple((self.connection_kw - limits_kw).tolist()))

    def terms(self) -> dict[str, Any]:
        """The offer without its plan, as JSON holds it."""
        return {
            "price_per_kw": self.request.price_per_kw,
            "limit_kw": self.limit_kw,
            "offer_kw": self.offer_kw,
            "delivery_probability": self.delivery_probability,
            "revenue": self.revenue,
            "cost_of_keeping": self.cost_of_keeping,
            "expected_penalty": self.expected_penalty,
            "lowest_price_per_kw": self.lowest_price_per_kw,
        }

    def to_frame(self) -> Frame:
        """The plan's table, with `limit_kw` in the window's steps."""
        return self.plan.to_frame().assign(limit_kw=self.limit_column())

    def limit_column(self) -> Floats:
        """Return the limit over the plan's horizon: NaN outside the window."""
        before = self.request.start - self.plan.span.start
        return np.pad(self.limits_kw, (before, self.plan.span.stop - self.request.stop), constant_values=np.nan)

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel offer --json` prints."""
        request, timeline = self.request, self.plan.site.timeline
        spread = weighted_quantiles(self.delivered_in_window_kw, self.delivery.probabilities, list(_LEVELS.values()))
        return {
            **self.plan.to_json(),
            "from": timeline.iso(request.start),
            "to": timeline.iso(request.stop),
            "export": request.export,
            "reliability": "expected" if request.reliability is None else request.reliability,
            **self.terms(),
            "out_of_sample": self.context.fitted.drawn,
            "delivered_kw": dict(zip(_LEVELS, rounded(spread), strict=True)),
            **({"curve": [each.terms() for each in self.curve]} if self.curve else {}),
            "notes": self.notes,
        }

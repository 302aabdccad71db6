"""A member's controller: it plans with its coordinator, and by itself when that is silent."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gridkeel.community.fees import FEE, Fee
from gridkeel.community.strategies import command_at_shared_prices, plain_bands
from gridkeel.community.subproblem import MemberProblem, PriceSignal, Subproblem
from gridkeel.control.bands import Bands
from gridkeel.control.decision import Decision
from gridkeel.live.community.coordinator import evenly
from gridkeel.live.community.headroom import hold, response_s, room_of
from gridkeel.live.community.messages import Question, Terms
from gridkeel.live.operators.client import Unreachable
from gridkeel.model.command import Command
from gridkeel.model.meter import PriceBreakpoint
from gridkeel.model.operation import State
from gridkeel.model.problem import InformationStructure
from gridkeel.optimization.plan import Plan
from gridkeel.site.community import PRICE_BLOCKS
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.controller import TradingController

STRATEGY = "community"

# (the step, the fields of a Schedule that answer the last question) → the next question
Answer = Callable[[int, dict[str, object]], Question]


class MemberController(TradingController):
    """`terms` are those of the agreed plan that it follows, if it does."""

    def __init__(self, site: Site, answer: Answer) -> None:
        super().__init__(site)
        self._answer = answer
        self.terms: Terms | None = None
        self.fault: str | None = None  # why it plans by itself
        self.tried: str | None = None  # the latest negotiation that it took part in
        self.is_negotiating = False

    @property
    def has_prices(self) -> bool:
        return any(key in self.site.markets for key in PRICE_BLOCKS)

    def step(self, known: AsOfView, state: State) -> tuple[Decision, Command]:
        self.is_negotiating = True
        try:
            return self._agreed(known, state)
        except Unreachable as error:
            self.terms, self.fault = None, str(error)
            return super().step(known, state)
        finally:
            self.is_negotiating = False

    def _agreed(self, known: AsOfView, state: State) -> tuple[Decision, Command]:
        question, plan, made_for = self._answer(known.now, {}), None, None
        while True:
            terms, self.tried = question.terms, question.terms.negotiation
            if made_for is None or made_for[0] != terms:
                problem, plan = self._problem(known, state, question), None
            if made_for != (terms, question.size_kw):
                subproblem = Subproblem(problem.site, problem.formulate, question.size_kw)
                made_for = terms, question.size_kw
            if plan is None or not question.is_last:
                plan = subproblem.respond(_signal(question))
            if question.is_last:
                break
            schedule = {"exchange_kw": plan.exchange_kw.round(6).tolist(), "has_integers": subproblem.has_integers}
            room = {"room": room_of(plan), "response_s": response_s(plan)} if terms.wants_headroom else {}
            question = self._answer(known.now, {**schedule, **room, "answers": question.number})
        bands = _bands(plan, subproblem, question) if plan.site.planning.follows_meter else None
        command = command_at_shared_prices(plan, problem.shared_prices, 0, bands)
        reason = "Following the plan that the community agreed on."
        self.terms, self.fault = terms, None
        return Decision.of(STRATEGY, plan, 0, bands), replace(command, reason=reason)

    def _problem(self, known: AsOfView, state: State, question: Question) -> MemberProblem:
        """Return its problem inside the community: where that has one bill, without its own tariff."""
        terms = question.terms
        markets = {
            key: each for key, each in self.site.markets.items() if not (terms.is_netted and key in PRICE_BLOCKS)
        }
        if terms.fee_per_kwh:
            markets[FEE], state = Fee(per_kwh=terms.fee_per_kwh), state.with_market(FEE, None)
        drawn = self.forecaster.scenario_set(known, len(terms.import_price_per_kwh), terms.scenarios)
        prices = PriceBreakpoint(0.0, np.array([terms.import_price_per_kwh]), np.array([terms.export_price_per_kwh]))
        return MemberProblem(
            replace(self.site, markets=markets),
            state,
            replace(evenly(drawn, terms.scenarios), recent_net_kw=None),
            InformationStructure(terms.full_recourse, terms.meter_feedback),
            (prices,),
            terms.highest_price_per_kwh,
            (partial(hold, question.held),) if question.held else (),
        )


def _signal(question: Question) -> PriceSignal:
    room_kw = question.room_kw and (np.array([question.room_kw[0]]), np.array([question.room_kw[1]]))
    price, anchor_kw = np.array([question.price_per_kwh]), np.array([question.anchor_kw])
    return PriceSignal(
        price, anchor_kw, question.stiffness, question.friction_per_kwh, room_kw, question.penalty_per_kwh
    )


def _bands(plan: Plan, subproblem: Subproblem, last: Question) -> Bands:
    """Return each asset's first power if the shared meter were to import all of the step, and to export."""
    if not last.terms.is_netted:
        return plain_bands(plan, plan.site.assets)
    carriers = {name: asset.carrier for name, asset in plan.site.assets.items()}
    signal, ends = _signal(last), [plan]
    is_later = np.arange(plan.model.steps)[None] > 0
    for price in (last.terms.import_price_per_kwh[0], last.terms.export_price_per_kwh[0]):
        prices = np.where(is_later, signal.price_per_kwh, price)
        ends.append(subproblem.respond(PriceSignal(prices, signal.anchor_kw, signal.stiffness * is_later)))
    powers = {name: [float(each.power_kw(name, carrier)[0]) for each in ends] for name, carrier in carriers.items()}
    return {name: (min(each), max(each)) for name, each in powers.items()}

"""The coordinator's controller: ADMM with members that answer over HTTP."""

import asyncio
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from gridkeel.community.admm import Admm, Proposal, WarmStart
from gridkeel.community.coordinator import Coordinator
from gridkeel.community.subproblem import PriceSignal
from gridkeel.control.decision import Decision
from gridkeel.control.strategies import ControlProblem, Strategy
from gridkeel.live.community.headroom import as_lines, as_room, needed_for_reserves
from gridkeel.live.community.hub import Hub
from gridkeel.live.community.messages import MOST_SCENARIOS, Question, Room, Terms
from gridkeel.live.community.remote_member import Steps
from gridkeel.lp import SolveError
from gridkeel.markets.reserves import MARKET as RESERVES
from gridkeel.model.operation import State
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.formulation import build_problem
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.parallel.workers import Failure
from gridkeel.site.community import LiveCommunity
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats
from gridkeel.trading.controller import TradingController

_SCENARIOS = 20
_TOLERANCE, _MOST_ROUNDS = 0.01, 25  # each plan goes on from the last, so it needs fewer rounds than a lone one
_SELLS = ("flexibility", "market", RESERVES)


class CoordinatorController(TradingController):
    """The controller of the shared meter. Its scenarios are as many as the members plan on, and equally likely."""

    def __init__(self, site: Site, community: LiveCommunity, hub: Hub) -> None:
        planning = site.planning
        count = 1 if planning.method == "deterministic" else min(planning.scenarios or _SCENARIOS, MOST_SCENARIOS)
        self._negotiation = Negotiation(community, hub)
        super().__init__(site.with_planning(scenarios=count, reduce=None), [self._negotiation])

    def trade(self, known: AsOfView, state: State) -> State:
        """Return the state after the bids that are due. After a start, the members are first asked for their plans."""
        if self.decision is None and self.site.markets.keys() & _SELLS:
            with suppress(SolveError):
                self._negotiation.negotiate(self.build(state, self.forecast(known)), {})
        return super().trade(known, state)

    def forecast(self, known: AsOfView, steps: int | None = None) -> ScenarioSet:
        return evenly(super().forecast(known, steps), self.planner.scenarios_wanted)


def evenly(scenario_set: ScenarioSet, count: int) -> ScenarioSet:
    """Return so many equally likely scenarios, each of the given ones as often as its probability says."""
    picked = np.searchsorted(scenario_set.probabilities.cumsum(), (np.arange(count) + 0.5) / count)
    return replace(scenario_set.pick(picked, np.full(count, 1 / count)), drawn=count > 1)


class Negotiation(Strategy):
    """Runs in the planner's thread, and waits there for the members' answers."""

    name = "community"

    def __init__(self, community: LiveCommunity, hub: Hub) -> None:
        self._community, self._hub, self._loop = community, hub, asyncio.get_running_loop()
        sharing, live = community.sharing, community.shared.live
        defaults = {"tolerance": _TOLERANCE, "max_rounds": _MOST_ROUNDS}
        unset = {key: value for key, value in defaults.items() if key not in sharing.model_fields_set}
        self._sharing, self._numbers = sharing.model_copy(update=unset), count()
        self._sells = bool(community.shared.markets.keys() & _SELLS or live.uftp or live.openadr)
        self._last: tuple[Steps, float] | None = None  # the prices and the size of the last negotiation

    def solve(self, problem: ControlProblem) -> Decision:
        plan = self.plan(problem)
        decision = self.read(plan, problem.planner) if self._community.shared.assets else Decision.of(self.name, plan)
        return replace(decision, reason="Following the plan that the members agreed on.")

    def plan(self, problem: ControlProblem) -> Plan:
        last: dict[str, Question] = {}
        try:
            return self.negotiate(problem, last)
        finally:
            self._loop.call_soon_threadsafe(self._hub.conclude, last)

    def negotiate(self, problem: ControlProblem, last: dict[str, Question]) -> Plan:
        """Return the agreed plan, and fill `last` with the questions that would conclude it."""
        seats, span = self._hub.seats, problem.model.span
        site, planner = problem.planner.site, problem.planner
        if RESERVES in site.markets:  # each member is told its share, so prices need not speak of them
            planner = Planner(
                replace(site, markets={key: each for key, each in site.markets.items() if key != RESERVES})
            )
        coordinator = Coordinator(planner, list(seats), problem.state, problem.model)
        terms, needed = self._terms(coordinator), needed_for_reserves(site, problem.state, span)
        held = {name: as_room(needed[name]) for name in needed.keys() & seats.keys()}

        def ask(signals: Mapping[str, PriceSignal]) -> Iterator[tuple[str, Proposal | Failure]]:
            questions = {name: self._question(terms, admm, signal, held.get(name)) for name, signal in signals.items()}
            for name, answer in asyncio.run_coroutine_threadsafe(self._hub.ask(questions), self._loop).result().items():
                if answer is None:
                    yield name, Failure("no answer")
                    continue
                reported = seats[name].reported
                reported.schedule = Steps(span.start, np.array(answer.exchange_kw))
                reported.room = Steps(span.start, as_lines(answer.room)) if answer.room else None
                reported.response_s = answer.response_s
                yield name, Proposal(reported.schedule.values, answer.has_integers)

        expected = {name: seat.reported.exchange_kw(span, terms.scenarios) for name, seat in seats.items()}
        admm = Admm(self._sharing, coordinator, ask, expected)
        start = WarmStart(self._last[0].over(span), self._last[1]) if self._last else None
        agreed = admm.agree(start)
        size_kw = float(np.sqrt(np.mean([coordinator.mean(each) ** 2 for each in admm.exchanges.values()])))
        self._last = (Steps(span.start, admm.prices), size_kw) if size_kw > 1e-3 else None
        for name, signal in admm.signals().items():
            last[name] = self._question(terms, admm, signal, held.get(name)).model_copy(update={"is_last": True})
        if RESERVES in site.markets:
            agreed.plan = self._with_reserves(problem, needed)
        report = {key: value for key, value in agreed.report.items() if key != "residuals"}
        agreed.plan.details["coordination"] = {"method": "distributed", **report}
        agreed.plan.notes += [f"{name} is silent, and is counted at its last plan." for name in report["silent"]]
        return agreed.plan

    def _with_reserves(self, problem: ControlProblem, needed: Mapping[str, Floats]) -> Plan:
        """Return the plan on the agreed schedules, which shows how much of what was sold the members really hold."""
        site, hours = problem.planner.site, problem.model.hours
        for name, seat in self._hub.seats.items():
            up_kw, down_kw, stored_kwh, room_kwh = needed[name][:, 0] if name in needed else np.zeros(4)
            seat.reported.held_kw = float(max(up_kw, stored_kwh / hours)), float(max(down_kw, room_kwh / hours))
        agreed = {name: site.assets[name].model_copy(update={"may_shift": False}) for name in self._hub.seats}
        site = replace(site, assets={**site.assets, **agreed})
        return problem.planner.solve(
            build_problem(site, problem.state, problem.scenario_set, problem.model.information)
        )

    def _terms(self, coordinator: Coordinator) -> Terms:
        model = coordinator.empty
        import_price, export_price = (coordinator.mean(each).tolist() for each in model.meter.marginal_prices())
        return Terms(
            negotiation=uuid.uuid4().hex,
            time_s=model.timeline.seconds(model.span.start),
            scenarios=model.scenario_set.scenarios,
            full_recourse=model.information.full_recourse,
            meter_feedback=model.information.meter_feedback,
            is_netted=self._community.is_netted,
            fee_per_kwh=self._sharing.fee_per_kwh,
            import_price_per_kwh=import_price,
            export_price_per_kwh=export_price,
            highest_price_per_kwh=coordinator.highest_price_per_kwh,
            wants_headroom=self._sells,
        )

    def _question(self, terms: Terms, admm: Admm, signal: PriceSignal, held: Room | None) -> Question:
        low_kw, high_kw = (np.clip(side, -1e9, 1e9).ravel().tolist() for side in signal.room_kw or (0, 0))
        return Question(
            number=next(self._numbers),
            terms=terms,
            held=held,
            size_kw=admm.size_kw,
            price_per_kwh=signal.price_per_kwh[0].tolist(),
            anchor_kw=signal.anchor_kw[0].tolist(),
            stiffness=float(signal.stiffness),
            friction_per_kwh=signal.friction_per_kwh,
            room_kw=(low_kw, high_kw) if signal.room_kw else None,
            penalty_per_kwh=signal.penalty_per_kwh,
        )

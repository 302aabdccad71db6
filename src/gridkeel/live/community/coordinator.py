"""The coordinator's controller: ADMM with members that answer over HTTP."""

import asyncio
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from gridkeel.community.admm import Admm, Proposal, WarmStart
from gridkeel.community.coordinator import Coordinator
from gridkeel.community.subproblem import PriceSignal
from gridkeel.control.decision import Decision
from gridkeel.control.strategies import ControlProblem, Strategy
from gridkeel.live.community.hub import Hub
from gridkeel.live.community.messages import MOST_SCENARIOS, Question, Terms
from gridkeel.live.community.remote_member import Steps, room_steps
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.plan import Plan
from gridkeel.parallel.workers import Failure
from gridkeel.site.community import LiveCommunity
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.trading.controller import TradingController

_SCENARIOS = 20
_TOLERANCE, _MOST_ROUNDS = 0.01, 25  # each plan goes on from the last, so it needs fewer rounds than a lone one
_SELLS = ("flexibility", "market")


class CoordinatorController(TradingController):
    """The controller of the shared meter. Its scenarios are as many as the members plan on, and equally likely."""

    def __init__(self, site: Site, community: LiveCommunity, hub: Hub) -> None:
        planning = site.planning
        count = 1 if planning.method == "deterministic" else min(planning.scenarios or _SCENARIOS, MOST_SCENARIOS)
        super().__init__(site.with_planning(scenarios=count, reduce=None), [Negotiation(community, hub)])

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
            return self._negotiate(problem, last)
        finally:
            self._loop.call_soon_threadsafe(self._hub.conclude, last)

    def _negotiate(self, problem: ControlProblem, last: dict[str, Question]) -> Plan:
        seats, span = self._hub.seats, problem.model.span
        coordinator = Coordinator(problem.planner, list(seats), problem.state, problem.model)
        terms = self._terms(coordinator)

        def ask(signals: Mapping[str, PriceSignal]) -> Iterator[tuple[str, Proposal | Failure]]:
            questions = {name: self._question(terms, admm, signal) for name, signal in signals.items()}
            for name, answer in asyncio.run_coroutine_threadsafe(self._hub.ask(questions), self._loop).result().items():
                if answer is None:
                    yield name, Failure("no answer")
                    continue
                reported = seats[name].reported
                reported.schedule = Steps(span.start, np.array(answer.exchange_kw))
                reported.room = room_steps(answer.room, span.start) if answer.room else None
                yield name, Proposal(reported.schedule.values, answer.has_integers)

        expected = {name: seat.reported.exchange_kw(span, terms.scenarios) for name, seat in seats.items()}
        admm = Admm(self._sharing, coordinator, ask, expected)
        start = WarmStart(self._last[0].over(span), self._last[1]) if self._last else None
        agreed = admm.agree(start)
        size_kw = float(np.sqrt(np.mean([coordinator.mean(each) ** 2 for each in admm.exchanges.values()])))
        self._last = (Steps(span.start, admm.prices), size_kw) if size_kw > 1e-3 else None
        for name, signal in admm.signals().items():
            last[name] = self._question(terms, admm, signal).model_copy(update={"is_last": True})
        report = {key: value for key, value in agreed.report.items() if key != "residuals"}
        agreed.plan.details["coordination"] = {"method": "distributed", **report}
        agreed.plan.notes += [f"{name} is silent, and is counted at its last plan." for name in report["silent"]]
        return agreed.plan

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

    def _question(self, terms: Terms, admm: Admm, signal: PriceSignal) -> Question:
        low_kw, high_kw = (np.clip(side, -1e9, 1e9).ravel().tolist() for side in signal.room_kw or (0, 0))
        return Question(
            number=next(self._numbers),
            terms=terms,
            size_kw=admm.size_kw,
            price_per_kwh=signal.price_per_kwh[0].tolist(),
            anchor_kw=signal.anchor_kw[0].tolist(),
            stiffness=float(signal.stiffness),
            friction_per_kwh=signal.friction_per_kwh,
            room_kw=(low_kw, high_kw) if signal.room_kw else None,
            penalty_per_kwh=signal.penalty_per_kwh,
        )

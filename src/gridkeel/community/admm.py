"""Members and a coordinator agree on a plan by exchanging prices and planned exchanges, and nothing else.

This is the sharing form of ADMM (Boyd et al., "Distributed Optimization and Statistical Learning via the Alternating
Direction Method of Multipliers", 7.3). For n members with the summed exchange X, and the coordinator's proposal Z:

    member:       x ← argmin own cost + (price + ρ (X − Z) / n) × x + ρ / 2 × (x − last x)²
    coordinator:  Z ← argmin shared cost − price × Z + ρ / (2 n) × (Z − X)²
    price ← price + ρ (X − Z) / n
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridkeel.community.coordinator import Coordinator
from gridkeel.community.subproblem import PriceSignal, Subproblem
from gridkeel.lp import SolveError
from gridkeel.optimization.plan import Plan
from gridkeel.parallel.workers import Failure
from gridkeel.site.community import Sharing
from gridkeel.timeseries.timeline import Floats

KEPT_WITHIN_KW = 1e-5
_UNBALANCED = 10.0  # the ratio of the two residuals at which ρ is doubled or halved
_ADAPTING_ROUNDS = 100
_FIRST_STIFFNESS = 0.3  # ρ, in typical prices for each typical exchange
_MOST_PASSES = 60
# As multiples of the highest price: first room that costs money, then load that is shed, then soft constraints.
_PENALTIES = (0.15, 5.0, 120.0)


@dataclass
class CoordinatedPlan:
    """A plan for the community and one for each member, and how they came about."""

    plan: Plan
    members: dict[str, Plan]
    report: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Proposal(NamedTuple):
    """A member's planned exchange, by scenario and step."""

    exchange_kw: Floats
    has_integers: bool = False


class WarmStart(NamedTuple):
    """Where an earlier negotiation ended, moved to the steps of this one."""

    prices_per_kwh: Floats
    size_kw: float


Ask = Callable[[Mapping[str, PriceSignal]], Iterable[tuple[str, Proposal | Failure]]]


class Admm:
    def __init__(
        self, sharing: Sharing, coordinator: Coordinator, ask: Ask, expected: Mapping[str, Floats] = {}
    ) -> None:
        """`ask` takes terms to members, wherever they are. `expected` stands for those who give no first plan."""
        self._sharing, self._coordinator, self._proposals = sharing, coordinator, ask
        self.exchanges = dict(expected)
        self._silent: dict[str, str] = {}  # with the reason
        self._residuals: list[dict[str, float]] = []
        self.size_kw, self._has_integers, self.round = 1.0, False, 0
        self._price_size, self._stiffness = coordinator.typical_price_per_kwh, 0.0  # ρ
        self.prices = self._off_kw = np.zeros((len(coordinator.groups), coordinator.empty.steps))
        self._aims_kw: Floats | None = None
        self._own: tuple[Subproblem, Floats] | None = None  # the coordinator's, and the spread that it was made for

    def agree(self, start: WarmStart | None = None) -> CoordinatedPlan:
        """Return the community's plan. The members' own are theirs to work out."""
        if start:
            self._resume(start)
        else:
            self._open()
        converged = self._iterate()
        plan, passes = self._make_room(converged)
        report = {
            "rounds": self.round,
            "converged": converged,
            **self._residuals[-1],
            "passes_to_make_room": passes,
            "is_heuristic": self._has_integers,
            "silent": list(self._silent),
            "residuals": self._residuals,
        }
        return CoordinatedPlan(plan, {}, report, self._notes(converged))

    def _resume(self, start: WarmStart) -> None:
        self.prices, self.size_kw = start
        self._stiffness = _FIRST_STIFFNESS * self._price_size / self.size_kw
        self._ask_everyone()

    def _open(self) -> None:
        """Ask for everyone's first plan, halfway between the import and the export price."""
        coordinator = self._coordinator
        import_price, export_price = (coordinator.mean(prices) for prices in coordinator.empty.meter.marginal_prices())
        self.prices = np.tile((import_price + export_price) / 2, (len(coordinator.groups), 1))
        self._ask(dict.fromkeys(coordinator.members, PriceSignal(self.prices[:1], np.zeros((1, len(import_price))))))
        for name, reason in self._silent.items():
            if name not in self.exchanges:
                raise SolveError(f"member {name} gave no first plan: {reason}")
        self.size_kw = float(np.sqrt(np.mean([self._mean(name) ** 2 for name in self.exchanges]))) or 1.0
        self._stiffness = _FIRST_STIFFNESS * self._price_size / self.size_kw

    def _iterate(self) -> bool:
        """Whether the residuals fell below the tolerance."""
        sharing = self._sharing
        while True:
            self.round += 1
            primal, dual = self._coordinate()
            if max(primal, dual) <= sharing.tolerance or self.round >= sharing.max_rounds:
                return bool(max(primal, dual) <= sharing.tolerance)
            if self.round >= _ADAPTING_ROUNDS or self._has_integers:
                self._stiffness *= (
                    1.05  # on/off decisions may swing for ever, unless changing them grows more expensive
                )
            elif self.round > 1:
                self._stiffness *= 2.0 if primal > _UNBALANCED * dual else 0.5 if dual > _UNBALANCED * primal else 1.0
            self._ask_everyone()

    def _coordinate(self) -> tuple[float, float]:
        """The coordinator's step and the new prices. The residuals are shares of a typical exchange and price."""
        coordinator, counts = self._coordinator, np.array([[len(group)] for group in self._coordinator.groups])
        sums_kw = coordinator.summed(self.exchanges)
        total_kw = coordinator.scenario_set.probabilities @ sums_kw
        spread_kw = sums_kw - total_kw[:, None]
        if self._own is None or np.abs(spread_kw - self._own[1]).max() > 1e-3 * self.size_kw:
            self._own = coordinator.subproblem(self.exchanges, self.size_kw * counts.max()), spread_kw
        answer = self._own[0].respond(PriceSignal(-self.prices, total_kw, self._stiffness / counts))
        self._has_integers |= self._own[0].has_integers
        self._off_kw = (total_kw - [answer.power_kw(group[0]) for group in coordinator.groups]) / counts
        self.prices = self.prices + self._stiffness * self._off_kw
        # What each member is drawn to: its own plan, less its share of the disagreement.
        aims_kw = np.vstack([self._mean(name) - self._off_kw[at] for at, name in self._places()])
        dual_per_kwh = self._price_size if self._aims_kw is None else self._stiffness * _size(aims_kw - self._aims_kw)
        self._aims_kw = aims_kw
        self._residuals.append(
            {"primal_residual_kw": _size(self._off_kw * counts), "dual_residual_per_kwh": dual_per_kwh}
        )
        return _size(self._off_kw) / self.size_kw, dual_per_kwh / self._price_size

    def signals(self) -> dict[str, PriceSignal]:
        """Return each member's terms for the next round."""
        prices = self.prices + self._stiffness * self._off_kw
        return {
            name: PriceSignal(prices[at : at + 1], self._mean(name), self._stiffness) for at, name in self._places()
        }

    def _ask_everyone(self) -> None:
        self._ask(self.signals())

    def _make_room(self, converged: bool) -> tuple[Plan, int]:
        """Let the members replan in turn, each in what the others leave, while their sum breaks a connection limit.

        Limits inside the community, such as a feeder's, are closed by further rounds in which cost counts ever less.
        """
        coordinator, passes, primal = self._coordinator, 0, 1.0
        plan, inside = coordinator.plan_around(self.exchanges), coordinator.site.markets.keys() - {"grid"}
        while passes < _MOST_PASSES and primal > 1e-7 and any(each.part in inside for each in plan.shortfalls):
            self._stiffness *= 1.2
            self._ask_everyone()
            (primal, _), passes = self._coordinate(), passes + 1
            self._residuals.pop()
            plan = coordinator.plan_around(self.exchanges)
        most_passes, highest_price = passes + _MOST_PASSES, coordinator.highest_price_per_kwh
        if not converged:  # prices that never settled may outweigh the room, which speaks for the limits now
            self.prices = self.prices.clip(-highest_price, highest_price)
        for multiple in _PENALTIES:
            before_kw = np.inf
            while passes < most_passes and KEPT_WITHIN_KW < (excess_kw := _excess_kw(plan)) < 0.99 * before_kw:
                self._pass(plan, multiple * highest_price)
                plan, before_kw, passes = coordinator.plan_around(self.exchanges), excess_kw, passes + 1
        return plan, passes

    def _pass(self, plan: Plan, penalty_per_kwh: float) -> None:
        exchange_kw, friction = plan.exchange_kw, 0.02 * self._price_size
        for at, name in self._places():
            less_kw, more_kw = _room_kw(plan, exchange_kw)
            if max(less_kw.max(), -more_kw.min()) <= KEPT_WITHIN_KW / 100:
                return
            before_kw, own_kw = self.exchanges[name], self._mean(name)
            room_kw = own_kw + less_kw, own_kw + more_kw
            self._ask({name: PriceSignal(self.prices[at : at + 1], own_kw, 0.0, friction, room_kw, penalty_per_kwh)})
            exchange_kw = exchange_kw + self.exchanges[name] - before_kw

    def _ask(self, terms: Mapping[str, PriceSignal]) -> None:
        """Collect the members' plans. One who is silent is counted at its last plan, and is asked again next round."""
        for name, answer in self._proposals(terms):
            if isinstance(answer, Failure):
                self._silent[name] = answer.reason
            else:
                self._silent.pop(name, None)
                self.exchanges[name] = answer.exchange_kw + np.zeros((self._coordinator.scenario_set.scenarios, 1))
                self._has_integers |= answer.has_integers

    def _places(self) -> list[tuple[int, str]]:
        return [(at, name) for at, group in enumerate(self._coordinator.groups) for name in group]

    def _mean(self, name: str) -> Floats:
        return self._coordinator.mean(self.exchanges[name])[None]

    def _notes(self, converged: bool) -> list[str]:
        notes = [f"{name} fell silent ({why}), and is counted at its last plan." for name, why in self._silent.items()]
        if not converged:
            notes.append(f"ADMM was stopped after {self.round} rounds. Raise sharing.max_rounds for a cheaper plan.")
        if self._has_integers:
            notes.append("With on/off decisions, ADMM is a heuristic: the central plan may cost less.")
        return notes


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _room_kw(plan: Plan, exchange_kw: Floats) -> tuple[Floats, Floats]:
    """The least and the most by which the exchange may change. Where assets follow the meter, its mean is held."""
    model = plan.model
    floor_kw, cap_kw = model.meter.range_kw()
    held_kw = model.mean(exchange_kw) if model.information.meter_feedback else exchange_kw
    return floor_kw - held_kw.min(axis=0), cap_kw - held_kw.max(axis=0)


def _excess_kw(plan: Plan) -> float:
    less_kw, more_kw = _room_kw(plan, plan.exchange_kw)
    return float(np.linalg.norm(np.maximum(np.maximum(less_kw, -more_kw), 0.0)))

"""A member as its coordinator knows it: a schedule, the room around that, and its exchange at this moment."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gridkeel.community.fees import FEE, Fee
from gridkeel.live.community.messages import Exchange
from gridkeel.lp import as_expr
from gridkeel.model.component import Asset
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, Outcome, Planned, Rule, StepContext
from gridkeel.model.problem import Headroom, Problem
from gridkeel.site.community import LiveCommunity
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Span

_ROUND_TRIP = 0.85  # assumed of whatever a member shifts from one step to another; the loss is only priced


class Steps(NamedTuple):
    """Values whose last axis runs over steps, from `start`."""

    start: int
    values: Floats

    def over(self, span: Span) -> Floats:
        """Return the values of a span. Beyond the last, the day before stands in, or else the last value."""
        count, day = self.values.shape[-1], span.timeline.steps_per_day
        places = np.maximum(np.arange(span.start, span.stop) - self.start, 0)
        later = count - day + (places - count) % day if count >= day else count - 1
        return self.values[..., np.where(places < count, places, later)]


@dataclass
class Reported:
    """The latest that a member has said. Fields are replaced and never changed, so the planner may read them."""

    schedule: Steps = field(default_factory=lambda: Steps(0, np.zeros((1, 1))))  # scenarios × steps
    room: Steps | None = None  # the fields of a Room × steps
    response_s: float = 0.0
    held_kw: tuple[float, float] = (0.0, 0.0)  # kept free for reserves in this step, up and down
    exchange: Exchange | None = None  # None while it is silent
    rule_kw: float = 0.0  # its mean in the open step
    is_silent: bool = True  # as of the last round

    def exchange_kw(self, span: Span, scenarios: int) -> Floats:
        lines = self.schedule.over(span)
        return lines[np.arange(scenarios) % len(lines)]

    def expected_kw(self, now: StepContext) -> float:
        return float(self.schedule.over(now.timeline.span(now.step, now.step + 1)).mean())


class RemoteMember(Asset):
    """A member that runs by itself. Offers and bids see it as its schedule, and a storage that may shift that."""

    reported: Any
    fee_per_kwh: float = 0.0
    may_shift: bool = True

    def reach_kw(self, seconds: float) -> float:
        return ANY_POWER[1] if seconds >= self.reported.response_s else 0.0

    def build(self, model: Problem, state: None) -> None:
        reported: Reported = self.reported
        model.consume(ELECTRICITY, reported.exchange_kw(model.span, model.scenario_set.scenarios))
        if reported.room is None or reported.exchange is None or model.information.perfect_foresight:
            return
        up_kw, down_kw, stored_kwh, room_kwh = reported.room.over(model.span)
        if not self.may_shift:
            up, down, *energies = (as_expr(each[None]) for each in (up_kw, down_kw, stored_kwh, room_kwh))
            model.headroom(lambda: Headroom(up, down, (energies[0], energies[0]), (energies[1], energies[1])))
            return
        less_kw, more_kw = model.power(upper=up_kw), model.power(upper=down_kw)
        shifted_kwh = model.level(0.0, -stored_kwh, room_kwh)
        model.require(shifted_kwh.change() == (more_kw - less_kw) * model.hours)
        owed_kwh = model.program.variable((model.shape[0], 1))
        model.require(owed_kwh >= -shifted_kwh[:, -1:])

        def buy_back() -> None:
            price = max(float(model.meter.marginal_prices()[0].max()), 0.0)
            model.pay(None, owed_kwh * price)
            model.pay(None, less_kw * (price * model.hours * (1 / _ROUND_TRIP - 1)))

        model.afterwards(buy_back)
        model.consume(ELECTRICITY, more_kw - less_kw)
        stored, room = shifted_kwh + stored_kwh, room_kwh - shifted_kwh
        model.headroom(
            lambda: Headroom(up_kw + more_kw - less_kw, down_kw - more_kw + less_kw, (stored, stored), (room, room))
        )

    def rule(self, planned: Planned) -> Rule:
        return Rule(planned.power_kw, defend_kw=ANY_POWER)

    def default_rule(self, state: None, now: StepContext) -> Rule:
        """Return what it would take under its own simple rule, against which savings are counted."""
        return Rule(self.reported.rule_kw, is_override=True)

    def guarded(self, rule: Rule, state: None, now: StepContext) -> Rule:
        """Return the rule that the member itself has stated, less what it keeps free for reserves."""
        if (exchange := self.reported.exchange) is None:
            return Rule(self.reported.expected_kw(now))
        (up_kw, down_kw), (least_kw, most_kw) = self.reported.held_kw, exchange.defend_kw
        low_kw = min(max(exchange.follow_kw[0], least_kw + up_kw), exchange.rest_kw)
        high_kw = max(min(exchange.follow_kw[1], most_kw - down_kw), exchange.rest_kw)
        return Rule(exchange.rest_kw, (low_kw, high_kw), exchange.defend_kw)

    def instructed(self, state: None, rule: Rule) -> tuple[float, float]:
        """Return the range within which it answers a call."""
        return rule.defend_kw or (rule.power_kw, rule.power_kw)

    def feasible_kw(self, state: tuple[float, float] | None, wanted_kw: float, now: StepContext) -> float:
        return wanted_kw if state is None else min(max(wanted_kw, state[0]), state[1])

    def advance(self, state: Any, power_kw: float, now: StepContext) -> Outcome:
        costs = {FEE: max(power_kw, 0.0) * self.fee_per_kwh * now.hours} if self.fee_per_kwh else {}
        return Outcome(None, costs, {"silent": float(self.reported.is_silent)})


def coordinator_site(community: LiveCommunity, reported: dict[str, Reported]) -> Site:
    """Return the shared site, with each member as an asset."""
    shared, fee_per_kwh = community.shared, community.sharing.fee_per_kwh
    members = {
        name: RemoteMember.model_construct(reported=each, fee_per_kwh=fee_per_kwh) for name, each in reported.items()
    }
    fee = {FEE: Fee(per_kwh=-fee_per_kwh, common_assets=tuple(shared.assets))} if fee_per_kwh else {}
    whole = replace(shared, assets={**members, **shared.assets}, markets={**shared.markets, **fee})
    return whole.with_planning(value_stores=False, replan_every=None)

"""The two algorithms of Copp, Nguyen and Byrne, "Real-time Dispatching for Energy Aggregators with Energy Storage
and Stochastic Renewable Generation in Markets". They plan on the wholesale prices and the connection alone.
"""

from dataclasses import replace
from functools import partial
from statistics import NormalDist

import numpy as np

from gridkeel.control.baselines import idle_command, safe_command
from gridkeel.control.decision import Decision
from gridkeel.control.pipeline import command_for
from gridkeel.control.strategies import Deterministic
from gridkeel.errors import InputError
from gridkeel.lp import SolveError, as_expr
from gridkeel.markets.day_ahead import block_means, delivery, gate_step
from gridkeel.markets.market import MARKET, DayBid, Wholesale
from gridkeel.markets.market.settlement import DISPATCH
from gridkeel.model.command import Command
from gridkeel.model.operation import State, StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.scenarios import ScenarioSet
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.planner import Planner
from gridkeel.simulation.policies import POLICIES, paper_forecasts as persistence
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Ints, Span, Timeline
from gridkeel.trading.bids.energy import day_bid

_HOUR_S = 3600


@POLICIES.register("paper_day_ahead")
class DayAhead:
    """Algorithm 1: bid an hourly schedule, and carry it out."""

    def __init__(self, site: Site) -> None:
        if MARKET not in site.markets:
            raise InputError(
                f"{site.document.origin}: the policies paper_day_ahead and paper_real_time trade in a wholesale "
                f"market. Add a `{MARKET}` block, or leave them out of --policies."
            )
        self.site, self.market, self.failures = site, Wholesale.among(site.markets), 0
        settings = {"method": "deterministic", "command": "setpoint"}
        self._bare = replace(site, markets={"grid": site.markets["grid"]}).with_planning(**settings)
        self._signals = self._bare.signals()
        self._day_ahead, self._real_time = self.market.signals()[:2]
        step_s = site.timeline.step_s
        hourly = Timeline(site.timeline.zone_name, step_s if _HOUR_S % step_s else _HOUR_S, site.timeline.country)
        self._scheduler = Planner(replace(self._bare, timeline=hourly))
        self._schedules: dict[int, Plan] = {}

    def trade(self, known: AsOfView, state: State) -> State:
        today = known.timeline.period_of(known.now, "day")
        if known.now != gate_step(known.timeline, today + 1, self.market.gate_closure):
            return state
        day = delivery(known.timeline, today + 1)
        try:
            plan, hours = self._schedule(known, day)
        except SolveError:
            self.failures += 1
            return state
        self._schedules = {each: own for each, own in self._schedules.items() if each == today} | {today + 1: plan}
        return state.with_market(MARKET, state.markets[MARKET].with_bid(self._bid(known, day, plan, hours), known.now))

    def _schedule(self, known: AsOfView, day: Span) -> tuple[Plan, Ints]:
        """Problem 17, from the state that the site file gives. Also each step's place in that plan."""
        site = self._scheduler.site
        span = delivery(site.timeline, day.timeline.period_of(day.start, "day"))
        hours = (np.arange(len(day)) * day.timeline.step_s // site.timeline.step_s).clip(max=len(span) - 1)
        forecasts = {
            signal.key: (np.bincount(hours, persistence.day_ahead(known, signal, day)) / np.bincount(hours))[None]
            for signal in (*self._signals, self._day_ahead, self._real_time)
        }
        spread = forecasts[self._day_ahead.key] - forecasts[self._real_time.key]
        state, scenario_set = site.initial_state(span.start), ScenarioSet(span, forecasts, np.ones(1))
        return self._scheduler.plan(state, scenario_set, [partial(_priced, spread), _ends_as_it_began]), hours

    def _bid(self, known: AsOfView, day: Span, plan: Plan, hours: Ints) -> DayBid:
        """The schedule plus the net load's quantile, from a normal fit to recent errors (equation 19)."""
        errors_kw = block_means(persistence.net_load_errors(known, self._signals, day), hours)
        sigma_kw = errors_kw.std(axis=0) if len(errors_kw) > 1 else 0.0
        margin_kw = NormalDist().inv_cdf(self.market.cover_probability or 0.5) * sigma_kw
        return day_bid(self.site, known, plan, day, hours, margin_kw, plan.model)

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        plan = self._schedules.get(known.timeline.period_of(known.now, "day"))
        if plan is None:
            return idle_command(self.site, state, now)
        lead = plan.span.timeline.step_holding(known.timeline.seconds(known.now)) - plan.span.start
        return command_for(Decision.of(Deterministic.name, plan, min(max(lead, 0), len(plan.span) - 1)))


@POLICIES.register("paper_real_time")
class RealTime(DayAhead):
    """Algorithm 2: the same bids, and problem 18 solved anew in each step."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._dispatcher, self._steps = Planner(self._bare), site.timeline.steps_in(self.market.paper_horizon)

    def command(self, known: AsOfView, state: State, now: StepContext) -> Command:
        span = known.timeline.span(known.now, known.now + self._steps)
        paths = {signal.key: persistence.latest(known, signal, span)[None] for signal in self._signals}
        price = persistence.real_time_price(
            known, self._real_time, persistence.day_ahead(known, self._day_ahead, span), span
        )
        try:
            plan = self._dispatcher.plan(state, ScenarioSet(span, paths, np.ones(1)), [partial(_priced, price[None])])
        except SolveError as error:
            self.failures += 1
            return safe_command(self.site, state, now, f"No plan could be made ({error}). Following the safe rule.")
        return command_for(Decision.of(Deterministic.name, plan))


def _priced(price: Floats, model: Problem) -> None:
    """One price both ways, and no worth in what is left at the end."""
    model.meter.price(above=(DISPATCH, price), below=(DISPATCH, price))
    model.terminal_energies.clear()


def _ends_as_it_began(model: Problem) -> None:
    """Add equation 14d: the day ends with the energy that it began with."""
    for model.owner, room in model.headrooms().items():  # noqa: B020
        if room.round_trip is not None and room.stored_kwh is not None:
            gained_kwh = as_expr(room.stored_kwh[1])[:, -1:] - as_expr(room.stored_kwh[0])[:, :1]
            model.soft_constraint("ends the day fuller than it began", gained_kwh)
            model.soft_constraint("ends the day emptier than it began", -gained_kwh)

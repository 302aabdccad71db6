"""The slow loop: the backtest's TradingController, in a thread of its own."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from gridkeel.live.runtime.alerts import Alerts, log
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.worker import Worker
from gridkeel.live.storage.archive import LiveArchive
from gridkeel.live.storage.database import Database
from gridkeel.lp import SolveError
from gridkeel.model.command import Command
from gridkeel.model.operation import State
from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.optimization.results import rounded
from gridkeel.simulation.plant import Actuals, moment
from gridkeel.site.fetching import provider_notes
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Archive
from gridkeel.trading.controller import TradingController

_GRACE_S = 10.0  # into a step, for which the last step's command holds while the new one is worked out


class StepCommand(NamedTuple):
    step: int
    state: State  # with what the traders have committed the site to
    command: Command
    failed: bool


class Published(NamedTuple):
    number: int
    step: int
    json: dict[str, Any]
    next_command: Command | None


class PlanningLoop:
    """The thread sees only frozen copies, and all that it finds is applied on the event loop."""

    def __init__(
        self, site: Site, ledger: LiveLedger, archive: LiveArchive, database: Database, alerts: Alerts
    ) -> None:
        self._site, self._ledger, self._archive, self._database, self._alerts = site, ledger, archive, database, alerts
        self.controller, self.worker = TradingController(site), Worker()
        self.decision: StepCommand | None = None
        self.published: Published | None = None
        self.publish_every_s = 0.0  # a fast simulation need not draw every plan
        self.count, self.failures, self.took_s = 0, 0, 0.0
        self.decided, self._asked, self._idle = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._has_news, self._published_at = False, -float("inf")
        self._idle.set()

    def ask(self, *, news: bool = True) -> None:
        """Plan as soon as may be. Without news, the site's `replan_every` decides whether the last plan will do."""
        self._has_news |= news
        self._idle.clear()
        self._asked.set()

    async def finished(self) -> None:
        while not self._idle.is_set():
            await self._idle.wait()

    def command(self) -> Command | None:
        """Return the command for this moment, if any plan covers it."""
        ledger, decision, published = self._ledger, self.decision, self.published
        if decision and decision.step == ledger.step:
            return decision.command
        following = published.next_command if published and published.step == ledger.step - 1 else None
        is_early = ledger.time_s - self._site.timeline.seconds(ledger.step) < _GRACE_S
        if is_early and decision and decision.step == ledger.step - 1:
            return following if following and following.cap_kw < decision.command.cap_kw else decision.command
        return following

    async def run(self, afterwards: Callable[[], Awaitable[None]]) -> None:
        """Plan whenever asked. `afterwards` is other work for the thread, which the command need not wait for."""
        while True:
            await self._asked.wait()
            self._asked.clear()
            try:
                await self._plan()
                await afterwards()
            except Exception as error:  # whatever it is, the site must go on
                log.debug("Planning failed", exc_info=True)
                self._failed(f"No plan could be made ({type(error).__name__}: {error}). ")
            self._database.commit()
            if not self._asked.is_set():
                self._idle.set()

    async def _plan(self) -> None:
        before, step, started = self._ledger.state, self._ledger.step, time.monotonic()
        has_news, self._has_news = self._has_news, False
        decision = await self.worker.do(partial(self._decide, self._archive.snapshot(), step, before, has_news))
        self.count, self.took_s = self.count + 1, time.monotonic() - started
        self._keep_trades(before, decision.state)
        self.decision = decision
        self.decided.set()
        self._database.append("commands", self._ledger.time_s, decision.command.to_json())
        if decision.failed:
            self._failed("No new plan could be made. ")
            return
        if has_news or time.monotonic() - self._published_at >= self.publish_every_s:
            await self._publish(decision)
        self._alerts.set("planner", None)

    async def _publish(self, decision: StepCommand) -> None:
        if published := await self.worker.do(partial(self._drawn_up, decision)):
            self.published, self._published_at = published, time.monotonic()
            self._database.append("plans", self._ledger.time_s, published.json)

    def _failed(self, text: str) -> None:
        self.failures += 1
        self._alerts.set("planner", f"{text}The last plan is followed while it lasts, and then the safe rule.")

    def _keep_trades(self, before: State, traded: State) -> None:
        """Apply the trades. One whose part of the State has moved on in the meantime is dropped, and made again."""
        for name, own in traded.markets.items():
            if own is before.markets[name]:
                continue
            was, present = before.markets[name], self._ledger.state.markets[name]
            changes = {key: value for key, value in vars(own).items() if value != getattr(was, key)}
            if all(getattr(present, key) == getattr(was, key) for key in changes):
                self._ledger.state = self._ledger.state.with_market(name, replace(present, **changes))
                self._ledger.save()
            else:
                self.ask()

    def _decide(self, archive: Archive, step: int, state: State, has_news: bool) -> StepCommand:
        controller, known = self.controller, archive.known_at(step)
        failures = controller.failures
        state, command = controller.trade(known, state), None
        if has_news:
            with suppress(SolveError):  # `command` then falls back
                command = controller.replan(known, state)
        command = command or controller.command(known, state, moment(self._site, state, step, Actuals(archive)))
        return StepCommand(step, state, command, controller.failures > failures)

    def _drawn_up(self, decision: StepCommand) -> Published | None:
        if (plan := self.controller.plan()) is None:
            return None
        following = self.controller.planned_command(decision.step + 1)
        low, high = weighted_quantiles(plan.exchange_kw, plan.probabilities, [0.1, 0.9])
        import_price, export_price = (plan.mean(prices) for prices in plan.model.meter.marginal_prices())
        extra = {
            "grid_p10_kw": low,
            "grid_p90_kw": high,
            "import_price_per_kwh": import_price,
            "export_price_per_kwh": export_price,
        }
        written = plan.to_json() | {key: rounded(values) for key, values in extra.items()}
        written["notes"] = [*written["notes"], *provider_notes(self._site)]
        return Published(self.count, decision.step, written, following)

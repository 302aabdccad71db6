"""A running site: its parts, and one round of the fast loop."""

from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import isfinite
from typing import Literal

from gridkeel.control.baselines import safe_command
from gridkeel.errors import InputError
from gridkeel.live.devices.contract import GRID, Equipment, Reading
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.runtime.bids import bidding_ahead
from gridkeel.live.runtime.clock import Clock, SimulatedClock
from gridkeel.live.runtime.conditions import CONDITIONS, as_live
from gridkeel.live.runtime.controls import Controls
from gridkeel.live.runtime.corrections import Corrections
from gridkeel.live.runtime.device_health import FAULTS, DeviceHealth
from gridkeel.live.runtime.device_records import DeviceRecords
from gridkeel.live.runtime.dispatch import Dispatched, dispatch
from gridkeel.live.runtime.feedback import Feedback
from gridkeel.live.runtime.feeds import Feeds
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.offers import Offers
from gridkeel.live.runtime.planning import PlanningLoop
from gridkeel.live.runtime.state_estimator import Sample, StateEstimator
from gridkeel.live.runtime.trading import LiveTrading
from gridkeel.live.runtime.voltage_support import support_voltage
from gridkeel.live.storage.archive import LiveArchive
from gridkeel.live.storage.database import Database
from gridkeel.live.storage.renaming import LEDGER_KEY
from gridkeel.model.command import Command
from gridkeel.model.devices.car_park_readings import CAR_EVENTS
from gridkeel.site.site import Site
from gridkeel.timeseries.durations import format_duration

Mode = Literal["starting", "planned", "override", "safe", "paused", "dry_run"]
_EVENTS = ("plugged", "running", CAR_EVENTS)  # readings whose change calls for a new plan at once
_SAMPLED_EVERY_S = 60.0
_TOLERATED_SETBACK_S = 60.0
_BEYOND_LIMIT_KW = 0.02
_NO_METER = "The meter gives no usable reading, so each device follows its own rule."


class Service:
    """A running site. Everything here happens on one event loop, so nothing needs a lock."""

    equipment: Equipment
    # In a community: (the command, the sample, the assets that obey) → the command with the site's share in it.
    share_out: Callable[[Command, Sample, Collection[str]], Awaitable[Command]] | None = None

    def __init__(
        self, site: Site, database: Database, clock: Clock, *, dry_run: bool = False, devices: Sequence[str] = ()
    ) -> None:
        """`devices` names those of a simulation. A real site's are in its file."""
        self.site = site = as_live(site if isinstance(clock, SimulatedClock) else bidding_ahead(site))
        self.database, self.clock, self.dry_run = database, clock, dry_run
        self.is_simulated = isinstance(clock, SimulatedClock)
        _check_identity(site, database, self.is_simulated)
        stored = database.document(LEDGER_KEY)
        step = stored["step"] if stored else site.timeline.step_holding(clock.now_s())
        self.alerts = Alerts(database, clock)
        self.estimator = StateEstimator(site, devices or device_names(site), is_advisory=dry_run)
        self.health = DeviceHealth(site, self.estimator.given, clock.steady_s())
        self.archive = LiveArchive(site, database, self.estimator.measured_keys, step)
        first = site.opening_state(step) if self.is_simulated else site.initial_state(step)
        self.ledger = LiveLedger(site, database, self.archive, self.alerts, first)
        self.feedback = Feedback(site, self.ledger, self.estimator, site.live.control_every.total_seconds())
        self.planning = PlanningLoop(site, self.ledger, self.archive, database, self.alerts)
        self.feeds = Feeds(site, self.archive, database, self.alerts, self.replan)
        self.corrections = Corrections(site, self.ledger, self.archive, database)
        self.controls = Controls(site, self.ledger, database, self._obey_owner)
        self.offers = Offers(site, self.ledger, self.archive, database, self.planning)
        self.offers.may_offer, self.ledger.advised_kw = not dry_run, {} if dry_run else None
        self.trading = LiveTrading(
            site, self.ledger, self.archive, database, self.planning, self.alerts, clock, dry_run=dry_run
        )
        self.mode: Mode = "starting"
        self.reason, self.command = "Waiting for the first readings.", Command({})
        self.readings: Mapping[str, Reading] = {}
        self.sample: Sample | None = None
        self.dispatched = Dispatched({}, {}, {})
        self.hold_s = max(3 * site.live.control_every.total_seconds(), 15.0)  # for how long a sample counts
        self._observed_step: int | None = None
        self._checks_prices = False
        self._events: dict[str, list[float | None]] = {}
        self._sampled_s, self._is_handed_back, self._is_behind = -float("inf"), False, False

    def attach(self, equipment: Equipment) -> None:
        self.equipment = equipment
        # Advice is for the owner's own automation, which may reach what gridkeel only reads.
        self.controls.commanded = [name for name in equipment.names if name != GRID and self._is_steered(name)]
        self.health.by_name = dict(equipment.health())
        self.device_records = DeviceRecords(equipment, self.database, self.alerts, self._day)

    def _is_steered(self, name: str) -> bool:
        return self.dry_run or name in self.equipment.commanded

    @property
    def _day(self) -> int:
        return self.site.timeline.period_of(self.ledger.step, "day")

    def replan(self) -> None:
        if self._observed_step is not None:  # else the first round asks, once it has read the devices
            self.planning.ask()

    def _obey_owner(self) -> None:
        self.replan()
        self.planning.decided.set()  # a pause must not wait for the plan

    async def tick(self) -> None:
        """Book the time gone by, read the devices, and command them."""
        self._keep_time()
        await self.sense()
        self._observe()
        self.trading.update()
        await self._act()
        self._keep_records()

    async def sense(self) -> None:
        readings = self.readings = await self.equipment.read()
        now_s, now, states = self.clock.steady_s(), self.ledger.now(), self.equipment.states()
        estimator, check = self.estimator, self.feedback.check
        estimator.observe(now_s, readings, states)
        self.feedback.observe(now_s, readings, states)
        expected_kw = {name: now.read(key, now.step) for name, (key, _) in estimator.given.items()}
        self.health.update(now_s, self.equipment.health(), readings, expected_kw)
        at_rest = {name: Reading({"power_kw": 0.0}, now_s) for name in self.health.having("asleep")}
        asked_kw = {} if self._is_handed_back else self.dispatched.power_kw
        self.sample = estimator.sample({**readings, **at_rest}, asked_kw, now, check.direction)
        if check.fault:
            self.health.distrust_meter(check.fault)
            self.sample = self.sample if check.test_kw else None
        is_booked = self.sample and self.sample.is_metered and not (self._is_behind or check.fault)
        self.ledger.hold(self.sample if is_booked else None, self.dispatched.delivered_kw, self.hold_s)

    def _keep_time(self) -> None:
        now_s, ledger = self.clock.now_s(), self.ledger
        if jumped_s := self.clock.jumped_s():
            way = "forward" if jumped_s > 0 else "back"
            self.alerts.notice("clock_jump", f"The clock jumped {way} by {format_duration(round(abs(jumped_s)))}.")
            ledger.hold(None, {}, 0.0)
        if ledger.time_s - now_s > _TOLERATED_SETBACK_S:
            ledger.undo_gap(now_s)
        self._is_behind = ledger.time_s - now_s > _TOLERATED_SETBACK_S
        text = "The clock is behind the time already booked. Until it has caught up or is set, the safe rule holds."
        self.alerts.set("clock_behind", text if self._is_behind else None)
        day = self._day
        if ledger.advance(now_s):
            self.offers.sweep()
            if day != self._day:
                self.database.thin(self.site.timeline.steps_in(self.site.live.keep_history), now_s)
            self.database.commit()

    def _observe(self) -> None:
        """Correct the State by the devices at each step's start, and at once on an event."""
        ledger, is_first = self.ledger, self._observed_step is None
        is_new_step, has_news = ledger.step != self._observed_step, is_first
        for name in self.site.assets.keys() & self.readings.keys():
            values = self.readings[name].values
            events, is_unseen = [values.get(key) for key in _EVENTS], name not in self._events
            is_event = events != self._events.get(name)
            if is_new_step or is_event:
                ledger.observe(name, values, also_rule=is_event and (ledger.is_new or events != [None] * len(events)))
            self._events[name], has_news = events, has_news or is_event or is_unseen
        has_news |= self._observe_grid()
        self._check_prices(is_new_step)
        if is_new_step or has_news:
            self._observed_step = ledger.step
            self.planning.ask(news=has_news)

    def _check_prices(self, is_new_step: bool) -> None:
        """Prices that come from outside get as long as a device to arrive."""
        live = self.site.live
        is_fed = bool(live.feeds or live.mqtt or live.openadr or live.home_assistant)
        checked, self._checks_prices = (
            self._checks_prices,
            not (is_fed and self.health.is_starting(self.clock.steady_s())),
        )
        if self._checks_prices and (is_new_step or not checked):
            self.feeds.check_prices()

    def _observe_grid(self) -> bool:
        imposed = self.ledger.state.markets[CONDITIONS]
        outage = not self.readings[GRID].values.get("connected", 1) if GRID in self.readings else imposed.outage
        self.alerts.set("outage", "The grid has failed. The site runs as an island." if outage else None)
        if outage != imposed.outage:
            self.ledger.state = self.ledger.state.with_market(CONDITIONS, replace(imposed, outage=outage))
        return outage != imposed.outage

    async def _act(self) -> None:
        if self.controls.is_paused:
            await self.hand_back("paused", "Paused: each device follows its own rule.")
        elif self.sample is not None:
            await self._command(self.sample)
        elif self.health.having("connecting") and not self.health.having(*FAULTS):
            await self.hand_back("starting", "Waiting for the first readings.")
        else:
            await self.hand_back("safe", _NO_METER)
        states, now_s = self.equipment.states(), self.clock.steady_s()
        if self.dry_run:
            power_kw, steered = self.dispatched.power_kw, self.controls.commanded
            self.ledger.advised_kw = {name: kw for name, kw in power_kw.items() if name in steered and isfinite(kw)}
            self.estimator.tell(now_s, {name: self.ledger.advised_kw.get(name) for name in steered})
        else:
            self.estimator.tell(now_s, {name: state.sent_kw for name, state in states.items()})
            self.feedback.told(now_s, states)

    async def _command(self, sample: Sample) -> None:
        mode, self.command = self._chosen_command()
        states, steered, overrides_kw = self.equipment.states(), self.controls.commanded, self.controls.overrides_kw()
        obedient = [name for name in steered if name in self.readings]
        obedient = [name for name in obedient if not (name in states and states[name].is_withheld)]
        if self.feedback.check.fault:  # only the test move goes out on a meter that is distrusted
            obedient = [name for name in obedient if name in self.feedback.storages]
        if self.share_out:
            self.command = await self.share_out(self.command, sample, obedient)
        inputs = self.site, self.ledger, self.command, sample, self.estimator.given, obedient, overrides_kw
        holding = partial(dispatch, *inputs, earlier_modes=self.dispatched.modes)
        dispatched = holding({}) if self.dry_run else self.feedback.commands(holding, sample, states, overrides_kw)
        if self.feedback.check.fault and not self.feedback.is_testing:
            return await self.hand_back("safe", _NO_METER)
        self.mode, self.reason, self.dispatched = mode, self.command.reason, dispatched
        self.ledger.rules, self._is_handed_back = dispatched.rules, self.dry_run
        if self.dry_run:
            self.mode = "dry_run"
            return None
        if self.feedback.check.fault:
            self.mode, self.reason = "safe", "A small test move shows whether the meter can be trusted again."
        elif overrides_kw:
            self.mode, self.reason = "override", f"You have set the power of {', '.join(overrides_kw)}."
        if others := [name for name in steered if name not in obedient]:
            await self.equipment.hand_back(others)
        now = self.ledger.now()
        is_beyond = max(sample.grid_kw - now.max_import_kw, -now.max_export_kw - sample.grid_kw) > _BEYOND_LIMIT_KW
        commands = {name: dispatched.command(name) for name in obedient}
        support_voltage(self.site, self.ledger, self.equipment, sample.power_kw, dispatched.power_kw)
        return await self.equipment.write(commands, is_urgent=is_beyond or self.feedback.is_testing)

    def _chosen_command(self) -> tuple[Mode, Command]:
        if planned := None if self._is_behind else self.planning.command():
            return "planned" if planned.is_planned else "safe", planned
        why = "No plan covers this moment, so the safe rule holds."
        return "safe", safe_command(self.site, self.ledger.state, self.ledger.now(), why)

    async def hand_back(self, mode: Mode, reason: str) -> None:
        self.mode, self.reason, self.dispatched, self.ledger.rules = mode, reason, Dispatched({}, {}, {}), {}
        self.feedback.pause()
        if not self._is_handed_back and not self.dry_run:
            await self.equipment.hand_back()
        self._is_handed_back = True

    def _keep_records(self) -> None:
        alerts, database, time_s = self.alerts, self.database, self.ledger.time_s
        for name, (status, detail) in self.health.by_name.items():
            alerts.set(f"device/{name}", f"{name}: {detail or status}" if status in FAULTS else None)
        self.device_records.update(self._day)
        if abs(time_s - self._sampled_s) >= _SAMPLED_EVERY_S:
            self._sampled_s = time_s
            if self.sample and not self._is_behind:
                readings = {name: reading.values for name, reading in self.readings.items()}
                database.append("measurements", time_s, readings)
            self.ledger.save()
            self.device_records.save()
        if (refused := database.path.with_name("refused")).exists():
            refused.unlink(missing_ok=True)
            alerts.notice("second_copy", "A second gridkeel was started on this site's data, and was refused.")
        alerts.drop_old_notices()
        database.commit()
        text = f"Nothing can be stored ({database.fault}). Control goes on, and orders are refused until there is room."
        alerts.set("store", text if database.fault else None)


def device_names(site: Site) -> list[str]:
    meter = [GRID] if site.grid.device else []
    return meter + [name for name, asset in site.assets.items() if asset.device]


def _check_identity(site: Site, database: Database, is_simulated: bool) -> None:
    """What is stored is counted in the site's steps and money, and a simulation must never mix with a real site."""
    timeline = site.timeline
    now = {"simulated": is_simulated, "step_s": timeline.step_s, "timezone": timeline.zone_name}
    now |= {"currency": site.currency}
    before = database.document("site") or now
    if before["simulated"] != is_simulated:
        kind = "a simulation" if before["simulated"] else "a real site"
        raise InputError(f"{database.path.parent}: holds the data of {kind}. Give another --data.")
    if key := next((key for key in now if before[key] != now[key]), None):
        raise InputError(
            f"{database.path.parent}: was made with {key} {before[key]}, and the site now has {now[key]}. "
            "Change it back, or carry the history over with `gridkeel export` and give another --data."
        )
    database.put("site", now)

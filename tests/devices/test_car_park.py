"""Twenty chargers from the `ocpp` library behind one limit. What each may draw is read from its own profiles."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from random import Random

import numpy as np
import pytest
from device_bench import OperatorGateway, site, until
from device_ocpp import PASSWORD, Garage, Wallbox, power
from ocpp.routing import on
from ocpp.v16 import call_result

import gridkeel
from gridkeel.live.devices import ocpp_bay, ocpp_car_park
from gridkeel.live.devices.connect import connect
from gridkeel.live.devices.fair_share import equal_shares
from gridkeel.live.runtime import loops
from gridkeel.live.runtime.startup import opened
from gridkeel.model.devices.car_park_readings import IS_MODELLED, ReportedCar, as_readings
from gridkeel.model.operation import StepContext

pytestmark = pytest.mark.anyio
KW_PER_A, LIMIT_A, MOST_A, SETTLE_S = 0.69, 64, 16, 0.3


class Box(Wallbox):
    """It keeps the profile that it last accepted. Its car follows a lower current late."""

    def __init__(self, connection):
        super().__init__(connection)
        self.held, self.earlier, self.clock_s, self.on_change = None, [], 0.0, lambda: None

    @on("SetChargingProfile", skip_schema_validation=True)
    def set_profile(self, connector_id, cs_charging_profiles):
        status = self.judge(cs_charging_profiles)
        if status == "Accepted":
            self.earlier = [*self.earlier[-5:], (self.limit_a(), time.time() + SETTLE_S / 2)]
            self.held = cs_charging_profiles
            self.on_change()
        return call_result.SetChargingProfile(status)

    def limit_a(self, ahead_s=0.0):
        if self.held is None:
            return MOST_A + 0 * ahead_s
        schedule = self.held["charging_schedule"]
        assert "duration" not in schedule and "valid_to" not in self.held
        since_s = time.time() + ahead_s + self.clock_s - datetime.fromisoformat(schedule["start_schedule"]).timestamp()
        starts, limits = np.array(
            [(e["start_period"], e["limit"]) for e in schedule["charging_schedule_period"]], float
        ).T
        return limits[np.searchsorted(starts, since_s, side="right") - 1]

    def drawn_a(self, ahead_s):
        late = [amperes * (time.time() + ahead_s < until_s) for amperes, until_s in self.earlier]
        return np.max([self.limit_a(ahead_s), *late], axis=0)


class Park(Garage):
    def __init__(self, count):
        super().__init__()
        self.ids, self.boxes, self.lines, self.worst_a = [f"bay{n}" for n in range(count)], {}, {}, 0.0

    def site(self, **keys):
        chargers = [{"id": id, "password_env": "BAY_PASSWORD"} for id in self.ids]
        device = {"type": "ocpp_car_park", "connector_max_a": MOST_A, "chargers": chargers}
        staff = {"type": "car_park", "max_charge_kw": 11, "max_total_kw": LIMIT_A * KW_PER_A, "device": device}
        return site(live={"ocpp": {"port": self.port}}, staff=staff | keys)

    @asynccontextmanager
    async def running(self):
        self.gateway = OperatorGateway()
        async with connect(self.site(), self.gateway) as links, self.dialled():
            self.equipment = links.equipment
            yield

    @asynccontextmanager
    async def dialled(self):
        try:
            yield
        finally:
            await asyncio.gather(*(self.cut(id) for id in list(self.lines)))

    async def dial(self, id, status="Available"):
        self.lines[id] = AsyncExitStack()
        box = await self.lines[id].enter_async_context(self.wallbox(id, f"{id}:{PASSWORD}".encode(), False, Box))
        if before := self.boxes.get(id):
            box.held, box.clock_s, box.on_change = before.held, before.clock_s, before.on_change
        self.boxes[id] = box
        await box.report(status)

    async def cut(self, id):
        await self.lines.pop(id).aclose()

    def watch(self):
        """Note the most that all could draw, each with a car, if none heard from gridkeel again."""
        ahead_s = np.append(np.arange(0.0, 1200, 5), 1e7)
        self.worst_a = max(self.worst_a, sum(box.drawn_a(ahead_s) for box in self.boxes.values()).max())

    def limits_a(self, ahead_s=0.0):
        return [float(self.boxes[id].limit_a(ahead_s)) for id in self.ids if id in self.boxes]

    async def round(self, amperes=LIMIT_A):
        await self.equipment.read()
        await self.equipment.write({"staff": amperes * KW_PER_A})

    async def reaches(self, expected_a, amperes=LIMIT_A):
        async def look():
            await self.round(amperes)
            return self.limits_a() == expected_a

        await until(look, 60)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setenv("BAY_PASSWORD", PASSWORD)
    monkeypatch.setattr("gridkeel.live.devices.ocpp_listener.BOOT_S", 0.01)
    monkeypatch.setattr("ocpp.charge_point.validate_payload", lambda *_: asyncio.sleep(0))  # it is slow
    monkeypatch.setattr(ocpp_bay, "SETTLE_S", SETTLE_S)


@pytest.mark.parametrize(
    ("total_a", "most_a", "expected_a"),
    [(30, [16] * 3, [10] * 3), (40, [32, 8, 32], [16, 8, 16]), (20, [16] * 5, [6.6, 6.7, 6.7, 0, 0]), (5, [16], [0])],
)
def test_equal_shares(total_a, most_a, expected_a):
    assert equal_shares(total_a, most_a) == expected_a


async def test_twenty_chargers_keep_the_limit_whenever_gridkeel_or_a_line_fails():
    park, chance = Park(20), Random(1)
    async with park.running():
        await asyncio.gather(*map(park.dial, park.ids))
        await park.reaches([0] * 20)
        await asyncio.sleep(SETTLE_S)
        for box in park.boxes.values():
            box.on_change, box.clock_s = park.watch, chance.uniform(-25, 25)
        assert park.limits_a(1e7) == [6.4] * 10 + [0] * 10
        for id in park.ids[-4:]:
            await park.boxes[id].report("SuspendedEVSE")
        await park.reaches([0] * 16 + [16] * 4)
        await park.reaches([0] * 16 + [8] * 4, amperes=32)
        for _ in range(40):
            for id in chance.sample(park.ids, 3):
                if id not in park.lines:
                    await park.dial(id, "Charging")
                elif chance.random() < 0.15:
                    await park.cut(id)
                else:
                    await park.boxes[id].report(chance.choice(["Charging", "Charging", "Available"]))
            await (park.round(chance.choice([20, 64, 200])) if chance.random() < 0.9 else park.equipment.hand_back())
            await asyncio.sleep(SETTLE_S / 3)
        await park.equipment.hand_back()
    park.watch()
    assert LIMIT_A - 1e-6 <= park.worst_a <= LIMIT_A + 1e-6
    assert park.limits_a(1e7) == [6.4] * 10 + [0] * 10


async def test_cars_take_turns_and_a_full_one_gives_way(monkeypatch):
    park = Park(3)
    monkeypatch.setattr(ocpp_car_park, "TURN_KWH", 0.002)
    monkeypatch.setattr(ocpp_bay, "FULL_AFTER_S", 0.1)
    async with park.running():
        await asyncio.gather(*(park.dial(id, "SuspendedEVSE") for id in park.ids))
        await park.reaches([6.5, 6.5, 0], amperes=13)
        await park.boxes["bay0"].report("Charging")
        await park.boxes["bay0"].measure(power(4400))
        await park.reaches([0, 6.5, 6.5], amperes=13)
        await park.boxes["bay1"].report("SuspendedEV")
        await park.reaches([6.5, 6, 6.5], amperes=13)
        assert (await park.equipment.read())["staff"].values["car2_full"] == 1


async def test_a_charger_that_is_unknown_or_refuses_counts_at_its_most(monkeypatch):
    park = Park(6)
    monkeypatch.setattr(ocpp_car_park, "_DIALLING_S", 0.0)
    async with park.running():
        await asyncio.gather(*(park.dial(id, "Charging") for id in park.ids[:5]))
        park.boxes["bay4"].verdict = "NotSupported"
        await park.reaches([8, 8, 8, 8, 16])
        await park.round()
        assert "staff has 2 of 6 connectors at fault. bay4/1: It answers" in park.gateway.alerts["chargers/staff"]


async def test_a_restart_remembers_the_fall_back_of_a_charger_that_is_away():
    park = Park(5)
    async with park.running():
        park.equipment.resume("staff", 0, {"bay4/1": 12.8})
        park.equipment.guards["staff"].driver._started_s -= 400
        await asyncio.gather(*(park.dial(id, "Charging") for id in park.ids[:4]))
        await park.reaches([12.8] * 4)


async def test_the_service_charges_cars_that_come_unannounced(tmp_path):
    park = Park(6)
    async with opened(park.site(), tmp_path) as service, park.dialled():

        async def reaches(expected_a):
            async def look():
                await loops.settled_round(service)
                return park.limits_a() == pytest.approx(expected_a, abs=0.11)

            await until(look, 60)

        await asyncio.gather(*map(park.dial, park.ids))
        await park.boxes["bay5"].report("SuspendedEVSE")
        await reaches([0] * 5 + [15.9])
        for id in park.ids[:5]:
            await park.boxes[id].report("SuspendedEVSE")
        await reaches([10.6] * 6)
        assert (service.mode, len(service.ledger.state.assets["staff"].cars)) == ("planned", 6)
        assert not {"control", "planner"} & service.alerts.active.keys()


def test_a_reported_car_needs_what_it_takes():
    made = Park(2).site(visits=[{"arrive": "08:00", "depart": "17:00", "energy_kwh": 10}], charge_efficiency=1)
    staff, timeline = made.assets["staff"], made.timeline
    now = StepContext(timeline, timeline.step_at("2024-06-03T09:00"), None)

    def seen(state, taken_kwh, is_full=False, **more):
        return staff.observed(state, as_readings({2: ReportedCar(taken_kwh, is_full)}, 1) | more, now)

    came = seen(staff.initial_state(timeline, now.step), 0)
    assert [(car.due_s, car.lacking_kwh) for car in came.cars] == [
        (timeline.instant("2024-06-03T17:00").timestamp(), 10)
    ]
    later = seen(came, 4), seen(came, 12), seen(came, 7, True), seen(came, 7, True, **{IS_MODELLED: 1})
    assert [each.cars[0].lacking_kwh for each in later] == pytest.approx([6, 2.75, 0, 7])
    assert staff.observed(came, as_readings({}, 2), now).cars == ()


def test_a_limit_that_changes_needs_a_fall_back():
    with pytest.raises(gridkeel.InputError, match="fall_back_kw"):
        Park(2).site(max_total_kw={"daily": {"00:00": 44, "08:00": 22}})

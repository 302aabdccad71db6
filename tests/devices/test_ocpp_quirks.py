"""Chargers that depart from OCPP 1.6 as real ones are reported to."""

import json
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from device_bench import reading, trouble, until
from device_ocpp import PASSWORD, Garage, Wallbox, power
from ocpp.routing import after, on
from ocpp.v16 import call, call_result
from websockets.exceptions import InvalidStatus
from websockets.protocol import State

from gridkeel.live.devices import ocpp_connector

pytestmark = pytest.mark.anyio


@pytest.fixture
def garage(monkeypatch):
    monkeypatch.setenv("CP1_PASSWORD", PASSWORD)
    monkeypatch.setattr("gridkeel.live.devices.ocpp_listener.BOOT_S", 0.01)
    return Garage()


async def send(box, action, payload):
    """Sends a message as it is, and returns the answer."""
    await box.connection.send(json.dumps([2, "raw", action, payload]))
    answer = await box._get_specific_response("raw", 30)
    assert answer.message_type_id == 3, answer
    return answer.payload


def amperes(profile):
    return float(profile["charging_schedule"]["charging_schedule_period"][0]["limit"])


def stamp(ago_s=0, form="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(time.time() - ago_s, UTC).strftime(form)


@pytest.mark.parametrize(("highest", "tried"), [(0, [8, 7, 4, 2, 1, 0]), (7, [8, 7])])
async def test_lower_stack_levels_are_tried_and_the_one_that_works_is_kept(garage, highest, tried):
    async with garage.service() as links, garage.wallbox() as box:
        box.highest_level = highest
        await reading(links.equipment, "car")
        for count, power_kw in enumerate((7, 5), 1):
            await links.equipment.write({"car": power_kw})
            await until(lambda: len(box.session_profiles) == count)  # noqa: B023
        assert [each["stack_level"] for each in box.profiles] == [*tried, highest]
        assert links.equipment.health()["car"].status == "ok"


async def test_a_running_session_gets_a_profile_of_its_own(garage):
    async with garage.service() as links, garage.wallbox(reports=False) as box:
        await box.report("Available")
        await reading(links.equipment, "car")
        await links.equipment.write({"car": 11})
        await until(box.limits)
        started = await box.call(call.StartTransaction(1, "card", 0, stamp()))
        await box.report("Charging")
        await links.equipment.write({"car": 5})
        (profile,) = await until(lambda: box.session_profiles)
        assert (amperes(profile), profile["transaction_id"]) == (7.2, started.transaction_id)
        assert "transaction_id" not in box.profiles[-1]


@pytest.mark.parametrize("refused", ["TxProfile", "TxDefaultProfile"])
async def test_one_kind_of_profile_is_enough(garage, refused):
    async with garage.service() as links, garage.wallbox() as box:
        box.judge = lambda profile: "Rejected" if profile["charging_profile_purpose"] == refused else "Accepted"
        taken = box.profiles if refused == "TxProfile" else box.session_profiles
        await reading(links.equipment, "car")
        for count, power_kw in enumerate((7, 5), 1):
            await links.equipment.write({"car": power_kw})
            await until(lambda: len(taken) == count)  # noqa: B023
        assert (amperes(taken[-1]), links.equipment.health()["car"].status) == (7.2, "ok")


async def test_a_session_profile_that_cannot_be_replaced_is_cleared(garage):
    async with garage.service() as links, garage.wallbox() as box:
        await reading(links.equipment, "car")
        await links.equipment.write({"car": 11})
        (old,) = await until(lambda: box.session_profiles)
        box.judge = lambda profile: "Rejected" if profile["charging_profile_purpose"] == "TxProfile" else "Accepted"
        await links.equipment.write({"car": 5})
        assert await until(lambda: box.cleared) == [old["charging_profile_id"]]


async def test_any_message_is_a_sign_of_life_and_a_dead_line_is_dropped(garage, monkeypatch):
    monkeypatch.setattr("gridkeel.live.devices.ocpp_station.QUIET_S", 0.02)
    monkeypatch.setattr("gridkeel.live.devices.ocpp_station.ANSWER_S", 0.5)
    monkeypatch.setattr("gridkeel.live.devices.ocpp_station.DEAD_S", 2)

    class Deaf(Wallbox):
        asked = 0

        @on("TriggerMessage")
        def trigger(self, requested_message, **_):
            self.asked += requested_message == "Heartbeat"
            return call_result.TriggerMessage("NotImplemented")

    async with garage.service(), garage.wallbox(kind=Deaf) as box:
        protocol = box.connection.protocol
        send_frame = protocol.send_frame
        protocol.send_frame = lambda frame: frame.opcode.name == "PONG" or send_frame(frame)
        await until(lambda: box.asked >= 3)  # which takes longer than a dead line lasts
        assert box.connection.state is State.OPEN
        protocol.send_frame = lambda frame: None
        await until(lambda: box.connection.state is State.CLOSED)


@pytest.mark.parametrize("subprotocols", [None, ["OCPP1.6"], ["ocpp2.0.1", "ocpp1.6"]])
async def test_the_subprotocol_may_be_missing_or_misspelt(garage, subprotocols):
    async with garage.service() as links:
        with pytest.raises(InvalidStatus, match="401"):
            async with garage.wallbox(login=b"CP1:wrong", subprotocols=subprotocols):
                pass
        async with garage.wallbox(subprotocols=subprotocols):
            await reading(links.equipment, "car", plugged=1)


async def test_another_version_is_named_as_the_reason(garage):
    async with garage.service() as links:
        with pytest.raises(InvalidStatus, match="400"):
            async with garage.wallbox(subprotocols=["ocpp2.0.1"]):
                pass
        await trouble(links.equipment, "car", "silent", "Choose 1.6")


async def test_messages_that_break_the_schemas_are_taken(garage):
    ends = [
        {"connectorId": 1, "status": "Available", "errorCode": "NoError", "info": "x" * 80},
        {"connectorId": "1", "status": "available", "timestamp": "", "vendorField": 1},
    ]
    async with garage.service() as links, garage.wallbox() as box:
        for end in ends:
            await box.report("Charging")
            await box.measure(power(7000))
            await reading(links.equipment, "car", power_kw=7)
            await send(box, "StatusNotification", end)
            await reading(links.equipment, "car", power_kw=0, plugged=0)
        for junk in ("", "{}", "[]", '[2, "a", ["b"], 1]', '[3, "a", 5]'):
            await box.connection.send(junk)
        assert "currentTime" in await send(box, "Heartbeat", None)
        assert (await send(box, "Authorize", {"idTag": "c" * 40}))["idTagInfo"] == {"status": "Accepted"}
        assert await send(box, "StartTransaction", {"connectorId": 1, "idTag": 5, "meterStart": 1.5})


async def test_meter_values_in_any_shape(garage):
    shapes = [
        {"timestamp": stamp(), "sampledValue": [power(1000)]},
        [{"timestamp": stamp(), "sampledValue": power(2000)}],
        [{"sampledValue": [{"measurand": "Power.Active.Import", "value": 3, "unit": "KW", "phase": None}]}],
        [None, {"timestamp": "never", "sampledValue": [{"measurand": "SoC", "value": ""}, power(4000)]}],
    ]
    async with garage.service() as links, garage.wallbox() as box:
        for power_kw, shape in enumerate(shapes, 1):
            await send(box, "MeterValues", {"connectorId": 1, "meterValue": shape})
            await reading(links.equipment, "car", power_kw=power_kw)


async def test_each_connector_is_asked_for_by_its_number(garage):
    class Terse(Wallbox):
        @on("TriggerMessage")
        def trigger(self, **_):
            return call_result.TriggerMessage("Accepted")

        @after("TriggerMessage")
        async def tell(self, requested_message, connector_id=0):
            await self.call(call.StatusNotification(connector_id, "NoError", "SuspendedEVSE"))

    async with garage.service(connector=2) as links, garage.wallbox(kind=Terse, reports=False) as box:
        await reading(links.equipment, "car", plugged=1)
        await links.equipment.write({"car": 5})
        assert (await until(lambda: box.session_profiles))[0]["connector"] == 2


@pytest.mark.parametrize(
    ("answer", "unit"),
    [
        (None, "A"),
        (
            {
                "configurationKey": {"key": "chargingScheduleAllowedChargingRateUnit", "readonly": 1, "value": "W"},
                "x": 1,
            },
            "W",
        ),
    ],
)
async def test_a_charger_that_tells_its_settings_badly_or_never_is_limited(garage, monkeypatch, answer, unit):
    monkeypatch.setattr("gridkeel.live.devices.ocpp_station.ANSWER_S", 8 if answer else 0.5)

    class Odd(Wallbox):
        async def route_message(self, raw):
            if "GetConfiguration" not in raw:
                await super().route_message(raw)
            elif answer:
                await self._send(json.dumps([3, json.loads(raw)[1], answer]))

    async with garage.service() as links, garage.wallbox(kind=Odd) as box:
        await reading(links.equipment, "car")
        await links.equipment.write({"car": 5})
        assert (await until(lambda: box.profiles))[0]["charging_schedule"]["charging_rate_unit"] == unit


async def test_a_charger_is_set_up_again_after_a_boot(garage):
    async with garage.service(), garage.wallbox() as box:
        await until(lambda: len(box.changed) == 2)
        box.changed.clear()
        await box.call(call.BootNotification("Box", "Acme"))
        assert await until(lambda: len(box.changed) == 2)


async def test_local_time_without_an_offset(garage):
    async with garage.service() as links, garage.wallbox() as box:
        entry = {"timestamp": stamp(5 * 3600, "%Y-%m-%dT%H:%M:%S"), "sampledValue": [power(7000)]}
        await send(box, "MeterValues", {"connectorId": 1, "meterValue": [entry]})
        await reading(links.equipment, "car", power_kw=7)
        await links.equipment.write({"car": 5})
        profile = (await until(lambda: box.profiles))[0]
        assert profile["charging_schedule"]["start_schedule"] < stamp(5 * 3600) < stamp() < profile["valid_to"]


@pytest.mark.parametrize(
    ("arrivals_and_stamps", "live"),
    [
        ([(0, -4000), (10, -3990), (20, -3980)], [False, True, True]),  # a wrong clock
        ([(0, -(10**9)), (10, -(10**9)), (900, -(10**9))], [False, True, True]),  # one that stands
        ([(0, 7200), (10, 7210), (11, 3000)], [True, True, False]),  # east of Greenwich, and then a queued value
        ([(0, 0), (10, -3590), (20, -3580)], [True, False, True]),  # the end of summer time
        ([(0, -4000), (0.1, -3990), (0.2, -3980), (1, 1)], [False, False, False, True]),  # a queue
    ],
)
def test_live_values_are_told_from_queued_ones(monkeypatch, arrivals_and_stamps, live):
    clock, verdicts = ocpp_connector.ChargerClock(), []
    for now_s, stamp_s in arrivals_and_stamps:
        monkeypatch.setattr(ocpp_connector, "time", SimpleNamespace(time=lambda: now_s, monotonic=lambda: now_s))  # noqa: B023
        verdicts.append(clock.is_live(stamp_s))
    assert verdicts == live

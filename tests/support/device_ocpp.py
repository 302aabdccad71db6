"""A charge point from the `ocpp` library, and a site that expects it."""

import asyncio
import base64
import logging
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from device_bench import LOOPBACK, OperatorGateway, free_port, site
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.client import connect as dial

from gridkeel.live.devices.connect import connect

PASSWORD = "00ff10aa20bb30cc"
LOGIN = f"CP1:{PASSWORD}".encode()
QUIET = logging.Logger("quiet", logging.CRITICAL)


class Wallbox(ChargePoint):
    """The library checks each message to it against the OCPP schemas."""

    units, verdict, highest_level = "Current", "Accepted", 8

    def __init__(self, connection):
        super().__init__("CP1", connection, logger=QUIET)
        self.profiles, self.session_profiles, self.changed, self.cleared = [], [], {}, []

    @on("GetConfiguration")
    def configuration(self, key):
        known = {"ChargingScheduleAllowedChargingRateUnit": self.units, "ChargeProfileMaxStackLevel": "8"}
        return call_result.GetConfiguration([{"key": each, "readonly": True, "value": known[each]} for each in key])

    @on("ChangeConfiguration")
    def change(self, key, value):
        if "SoC" in value:
            return call_result.ChangeConfiguration("Rejected")
        self.changed[key] = value
        return call_result.ChangeConfiguration("Accepted")

    @on("SetChargingProfile")
    def set_profile(self, connector_id, cs_charging_profiles):
        is_default = cs_charging_profiles["charging_profile_purpose"] == "TxDefaultProfile"
        (self.profiles if is_default else self.session_profiles).append(
            cs_charging_profiles | {"connector": connector_id}
        )
        return call_result.SetChargingProfile(self.judge(cs_charging_profiles))

    def judge(self, profile):
        return self.verdict if profile["stack_level"] <= self.highest_level else "Rejected"

    @on("ClearChargingProfile")
    def clear_profile(self, id):
        self.cleared.append(id)
        return call_result.ClearChargingProfile("Accepted")

    async def report(self, status, error="NoError"):
        await self.call(call.StatusNotification(1, error, status), suppress=False)

    async def measure(self, *samples, at_s=None):
        at = datetime.fromtimestamp(at_s or time.time(), UTC).isoformat()
        await self.call(call.MeterValues(1, [{"timestamp": at, "sampled_value": list(samples)}], 7), suppress=False)

    def limits(self):
        return [float(each["charging_schedule"]["charging_schedule_period"][0]["limit"]) for each in self.profiles]


def power(value, **keys):
    return {"measurand": "Power.Active.Import", "value": str(value)} | keys


class Garage:
    def __init__(self):
        self.port = free_port()

    def service(self, dry_run=False, cards=None, **keys):
        device = {"type": "ocpp", "id": "CP1", "password_env": "CP1_PASSWORD"} | keys
        car = {"type": "vehicle", "capacity_kwh": 60, "max_charge_kw": 11, "device": device}
        return connect(
            site(live={"ocpp": {"port": self.port, "cards": cards}}, car=car), OperatorGateway(), dry_run=dry_run
        )

    @asynccontextmanager
    async def wallbox(self, path="CP1", login=LOGIN, reports=True, kind=Wallbox, subprotocols=("ocpp1.6",)):
        headers = {"Authorization": f"Basic {base64.b64encode(login).decode()}"} if login else {}
        url = f"ws://{LOOPBACK}:{self.port}/ocpp/{path}"
        async with dial(
            url, subprotocols=subprotocols, ping_interval=None, additional_headers=headers, logger=QUIET
        ) as connection:
            box = kind(connection)
            box.connection = connection
            task = asyncio.create_task(box.start())
            try:
                assert (await box.call(call.BootNotification("Box", "Acme"))).status == "Accepted"
                if reports:
                    await box.report("Charging")
                yield box
            finally:
                task.cancel()
                await asyncio.gather(task, return_exceptions=True)

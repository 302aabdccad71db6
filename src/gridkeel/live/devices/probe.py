"""One look at every device, for `gridkeel probe`."""

import asyncio
import base64
import time
from collections.abc import Iterator, Mapping
from typing import Any

from gridkeel.errors import InputError
from gridkeel.live.devices.connect import watch
from gridkeel.live.devices.contract import GRID
from gridkeel.live.devices.guard import Guard
from gridkeel.model.operation import ELECTRICITY
from gridkeel.optimization.results import JSON_VERSION
from gridkeel.report.table import Table, label, number, percent
from gridkeel.report.terminal import listed
from gridkeel.site.site import Site

_NOISE_KW = 0.3


def survey(site: Site, wait_s: float) -> dict[str, Any]:
    guards = asyncio.run(_look(site, wait_s))
    if not guards and not site.live.uftp:
        raise InputError(f"{site.document.origin}: has no devices. Give `grid` or an asset a `device`.")
    found: dict[str, Any] = {"version": JSON_VERSION, "devices": guards, "notes": list(_doubts(site, guards))}
    if site.live.uftp:
        from gridkeel.live.operators.uftp_transport import signing_key

        found["uftp_public_key"] = base64.b64encode(
            bytes(signing_key(site.live.uftp.signing_key_env).verify_key)
        ).decode()
    return found


async def _look(site: Site, wait_s: float) -> dict[str, dict[str, Any]]:
    async with watch(site) as equipment:
        until_s = time.monotonic() + wait_s
        await equipment.read()
        while time.monotonic() < until_s and any(each.status == "silent" for each in equipment.health().values()):
            await asyncio.sleep(0.25)
            await equipment.read()
        return {name: _described(guard) for name, guard in equipment.guards.items()}


def _described(guard: Guard) -> dict[str, Any]:
    health, reading, commanded = guard.health(), guard.reading, guard.settings.takes_commands
    return {
        "status": health.status,
        "detail": health.detail,
        "about": guard.driver.about,
        "readings": {name: round(value, 6) for name, value in reading.values.items()} if reading else {},
        "commanded": commanded,
        "falls_back": guard.driver.falls_back if commanded and reading else None,
    }


def _doubts(site: Site, devices: Mapping[str, Any]) -> Iterator[str]:
    """What hints at a wrong sign."""
    power_kw = {name: each["readings"]["power_kw"] for name, each in devices.items() if "power_kw" in each["readings"]}
    electric = {name: asset for name, asset in site.assets.items() if asset.carrier == ELECTRICITY}
    for name in power_kw.keys() & electric.keys():
        signs = {signal.sign for signal in electric[name].signals() if signal.sign}
        least_kw, most_kw = electric[name].rated_kw
        if power_kw[name] > _NOISE_KW and (most_kw <= 0 or signs == {-1}):
            yield f"{name} should give power, and reports taking it. Is its sign right?"
        elif power_kw[name] < -_NOISE_KW and (least_kw >= 0 or signs == {1}):
            yield f"{name} should take power, and reports giving it. Is its sign right?"
    if GRID in power_kw and len(power_kw) > 1 and all(each["status"] == "ok" for each in devices.values()):
        rest_kw = power_kw[GRID] - sum(power_kw.get(name, 0.0) for name in electric)
        doubt = " Unless something else generates, a sign is wrong." if rest_kw < -_NOISE_KW else ""
        yield f"The meter less the other devices leaves {rest_kw:+.2f} kW for the rest of the site.{doubt}"


def summary(found: Mapping[str, Any]) -> list[str | Table]:
    devices = found["devices"]
    rows = [
        [name, device["status"], _readings(name, device["readings"]), _control(device), device["about"]]
        for name, device in devices.items()
    ]
    key = found.get("uftp_public_key")
    return [
        Table(["device", "status", "reports", "if gridkeel dies", "what it is"], rows, text_columns=5) if rows else "",
        "\n".join(f"{name}: {device['detail']}" for name, device in devices.items() if device["detail"]),
        listed("note", found["notes"]),
        f"The site's public key for UFTP: {key}" if key else "",
    ]


def _readings(device: str, readings: Mapping[str, float]) -> str:
    taking, giving = ("importing", "exporting") if device == GRID else ("taking", "giving")
    worded = []
    for name, value in readings.items():
        if name == "power_kw":
            worded.append(f"{value:+.2f} kW ({taking if value > 0 else giving})" if round(value, 2) else "0.00 kW")
        else:
            worded.append(f"{label(name)} {percent(value) if name.endswith('soc') else f'{value:g}'}")
    return ", ".join(worded) or number(None)


def _control(device: Mapping[str, Any]) -> str:
    if not device["commanded"]:
        return "only read"
    return {True: "falls back", False: "KEEPS ITS LAST COMMAND", None: number(None)}[device["falls_back"]]

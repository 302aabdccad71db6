"""One look at every device, for `gridkeel probe`."""

import asyncio
import base64
import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

from gridkeel.errors import InputError
from gridkeel.live.devices.connect import watch
from gridkeel.live.devices.contract import GRID
from gridkeel.live.devices.guard import Guard
from gridkeel.live.devices.mode_trials import NOT_FOLLOWED, ModeTrials, can_be_tried
from gridkeel.model.operation import ELECTRICITY
from gridkeel.optimization.results import JSON_VERSION
from gridkeel.report.table import Table, label, number, percent
from gridkeel.report.terminal import listed
from gridkeel.site.profiles import read_profile
from gridkeel.site.site import Site

_NOISE_KW = 0.3
_LOSSES = 0.05
_CHECKS = ("restored", "signs_are_right")


def survey(site: Site, wait_s: float, trial_s: float | None = None) -> dict[str, Any]:
    """Return what the devices report. With `trial_s`, each battery's modes are tried, for at most that long each."""
    try:
        devices, notes = asyncio.run(_look(site, wait_s, trial_s))
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    if not devices and not site.live.uftp:
        raise InputError(f"{site.document.origin}: has no devices. Give `grid` or an asset a `device`.")
    found: dict[str, Any] = {"version": JSON_VERSION, "devices": devices, "notes": [*_doubts(site, devices), *notes]}
    if site.live.uftp:
        from gridkeel.live.operators.uftp_transport import signing_key

        found["uftp_public_key"] = base64.b64encode(
            bytes(signing_key(site.live.uftp.signing_key_env).verify_key)
        ).decode()
    return found


async def _look(site: Site, wait_s: float, trial_s: float | None) -> tuple[dict[str, Any], list[str]]:
    async with watch(site) as equipment:
        until_s = time.monotonic() + wait_s
        await equipment.read()
        while time.monotonic() < until_s and any(each.status == "silent" for each in equipment.health().values()):
            await asyncio.sleep(0.25)
            await equipment.read()
        guards = equipment.guards
        devices = {name: _described(guard) | _profile_of(site, name) for name, guard in guards.items()}
        notes = [f"{name} {guard.driver.doubt}" for name, guard in guards.items() if guard.driver.doubt]
        if trial_s is not None:
            notes += await _try_modes(site, guards, devices, trial_s)
        return devices, notes


async def _try_modes(site: Site, guards: Mapping[str, Guard], devices: dict[str, Any], trial_s: float) -> list[str]:
    """Add each battery's trials to its description, and return what they show of the signs."""
    if not (names := [name for name, guard in guards.items() if can_be_tried(guard)]):
        return ["No mode was tried: no battery that takes commands gives a reading."]
    if (task := asyncio.current_task()) and threading.current_thread() is threading.main_thread() and os.name != "nt":
        for each in (signal.SIGTERM, signal.SIGHUP):  # like Ctrl-C, these leave time to hand the battery back
            asyncio.get_running_loop().add_signal_handler(each, task.cancel)
    notes: list[str] = []
    import_kw, export_kw = site.connection_kw
    for name in names:
        trials = ModeTrials(guards[name], guards.get(GRID), (-export_kw, import_kw), trial_s)
        await trials.run()
        devices[name] |= {"trials": trials.trials, "restored": trials.is_restored}
        if signs := trials.signs(name):
            devices[name]["signs_are_right"] = signs[0]
            notes.append(signs[1])
    return notes


def _profile_of(site: Site, name: str) -> dict[str, Any]:
    blocks = {str(key): block for key, block in site.document.data["assets"].items()}
    if (
        not isinstance(device := (blocks.get(name) or site.document.data[GRID])["device"], Mapping)
        or "profile" not in device
    ):
        return {}
    profile = read_profile(device["profile"], site.document.folder).profile
    return {"profile": profile.model_dump(exclude={"connection", "devices"})}


def has_passed(found: Mapping[str, Any]) -> bool:
    return all(map(_has_passed, found["devices"].values()))


def _has_passed(device: Mapping[str, Any]) -> bool:
    has_followed = all(trial["result"] != NOT_FOLLOWED for trial in device.get("trials", ()))
    return device["status"] == "ok" and has_followed and all(device.get(key, True) for key in _CHECKS)


def _described(guard: Guard) -> dict[str, Any]:
    health, reading, commanded = guard.health(), guard.reading, guard.settings.takes_commands
    return {
        "status": health.status,
        "detail": health.detail,
        "about": guard.driver.about,
        "readings": {name: round(value, 6) for name, value in reading.values.items()} if reading else {},
        "commanded": commanded,
        "modes": guard.settings.available_modes,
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
        terms_kw = {"the meter": power_kw[GRID]} | {name: -power_kw[name] for name in electric if name in power_kw}
        yield f"The meter less the other devices leaves {rest_kw:+.2f} kW for the rest of the site.{_blame(terms_kw)}"


def _blame(terms_kw: Mapping[str, float]) -> str:
    """Say which signs may be wrong, if the terms leave the rest of the site generating. Losses explain a little."""
    rest_kw, slack_kw = sum(terms_kw.values()), _NOISE_KW + _LOSSES * max(map(abs, terms_kw.values()))
    if rest_kw >= -slack_kw:
        return ""
    flipped = [f"{name} ({rest_kw - 2 * kw:+.2f} kW)" for name, kw in terms_kw.items() if rest_kw - 2 * kw >= -slack_kw]
    remedy = f" It would add up with the other sign for {' or '.join(flipped)}." if flipped else ""
    return f" Unless something else generates, a sign is wrong.{remedy}"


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
        *(part for name, device in devices.items() for part in _trials(name, device)),
        listed("note", [*_profile_notes(devices), *found["notes"]]),
        f"The site's public key for UFTP: {key}" if key else "",
    ]


def _trials(name: str, device: Mapping[str, Any]) -> list[str | Table]:
    if "trials" not in device:
        return []
    rows = [
        [trial["mode"], trial["result"], *(_kw(trial[key]) for key in ("asked_kw", "power_kw", "grid_kw"))]
        for trial in device["trials"]
    ]
    details = [f"{trial['mode']}: {trial['detail']}" for trial in device["trials"] if trial["detail"]]
    restored = "has its own rule back." if device["restored"] else "COULD NOT BE HANDED BACK. Check it in its own app."
    return [
        Table([f"mode of {name}", "result", "asked kW", "battery kW", "meter kW"], rows, text_columns=2),
        "\n".join([*details, f"{name} {restored}"]),
    ]


def _kw(power_kw: float | None) -> str:
    return number(None) if power_kw is None else f"{power_kw + 0.0:+.2f}"


def _profile_notes(devices: Mapping[str, Any]) -> list[str]:
    notes = []
    for name, device in devices.items():
        if profile := device.get("profile"):
            if not profile["tried_on_hardware"]:
                notes.append(f"The profile of {profile['family']} was not tried on hardware.")
            if profile["set_up"] and not _has_passed(device):
                notes.append(f"{profile['family']}: {profile['set_up']}")
            if device["modes"]:
                stops = f" If gridkeel stops: {profile['if_gridkeel_stops']}" if profile["if_gridkeel_stops"] else ""
                notes.append(f"{name} takes the modes {', '.join(device['modes'])}.{stops}")
    return list(dict.fromkeys(notes))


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

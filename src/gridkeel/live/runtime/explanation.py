"""What the site does and why, in words. They come from the same state estimate as the figures beside them."""

import re
from math import inf, isfinite
from typing import Any

from gridkeel.live.runtime.service import Service
from gridkeel.markets.flexibility import book
from gridkeel.model.operation import ELECTRICITY

_IDLE_KW, _AT_CAP_KW = 0.05, 0.15
_EXPECTATION = re.compile(r", so the battery [^.]*\.")
_NEAR_KW, _NEAR_SHARE = 0.3, 0.05


def reason(service: Service) -> str:
    """Return the plan's grounds, after what overrules them at this moment. `doing` says what follows from them."""
    text, cap_kw, sample, step = service.reason, service.command.cap_kw, service.sample, service.ledger.step
    if service.mode not in ("planned", "dry_run") or sample is None:
        return text
    # What the plan expected the battery to do may not be what its rule now makes of the meter.
    text = _EXPECTATION.sub(".", text)
    if service.feedback.is_testing:
        text = "A small test move checks that the meter answers."
    elif abs(sample.grid_kw - cap_kw) <= _AT_CAP_KW:
        orders = [order for order in book(service.ledger.state).orders if order.covers(step)]
        limits_kw = [order.limit_kw[step - order.request.start] for order in orders if not order.request.export]
        why = "so that the billed peak does not rise"
        if min([inf, *limits_kw]) <= cap_kw + _AT_CAP_KW:
            why = "as agreed with the grid operator"
        elif service.ledger.now().max_import_kw <= cap_kw + _AT_CAP_KW:
            why = "which is all that the grid allows"
        text = f"Import is held at {cap_kw:,.1f} kW, {why}. Apart from that: {text[:1].lower()}{text[1:]}"
    if missing := service.health.having("silent", "garbage", "connecting"):
        text += f" There is no reading of {', '.join(missing)}, so an estimate stands in."
    return text


def soc(service: Service, name: str) -> float | None:
    """Return a state of charge as its device reports it, or else as modelled at the last step's end."""
    reading = service.readings.get(name)
    return (reading.values if reading else {}).get("soc", service.ledger.last_log.get(f"{name}_soc"))


def advice(service: Service, name: str) -> dict[str, Any] | None:
    """Return what a dry run would tell an asset: an action, and its power where it has one."""
    dispatched = service.dispatched
    if not service.dry_run or name not in service.controls.commanded or name not in dispatched.power_kw:
        return None
    power_kw, rule = dispatched.power_kw[name], dispatched.rules[name]
    least_kw, most_kw = service.site.assets[name].rated_kw
    if name in service.estimator.given:
        action = "limit" if isfinite(power_kw) else "free"
    elif not least_kw < 0 < most_kw:
        action = "on" if abs(power_kw) >= _IDLE_KW else "off"
    else:
        action = _mode(service, name, power_kw, rule.follow_kw)
    return {"action": action, "power_kw": round(power_kw, 3) + 0.0 if isfinite(power_kw) else None}


def _mode(service: Service, name: str, power_kw: float, band_kw: tuple[float, float] | None) -> str:
    """Return the inverter's mode that comes nearest to a storage's rule."""
    if command := service.dispatched.modes.get(name):
        return command.mode
    if band_kw and band_kw[0] <= 0 <= band_kw[1] and band_kw[0] - _IDLE_KW <= power_kw <= band_kw[1] + _IDLE_KW:
        if band_kw[0] < 0:
            return "auto"
        if power_kw > -_IDLE_KW:
            return "hold"
    return "charge" if power_kw >= _IDLE_KW else "discharge" if power_kw <= -_IDLE_KW else "hold"


def doing(service: Service, name: str) -> str | None:
    """Return a sentence on what a storage does, or on any asset's advice. None for others."""
    sample, share, advised = service.sample, soc(service, name), advice(service, name)
    is_storage = share is not None and (share > 0 or service.site.assets[name].rated_kw[0] < 0)
    if not is_storage or service.site.assets[name].carrier != ELECTRICITY:
        return _advice_text(name, advised) if advised and advised["action"] != "free" else None
    if sample is None or (name in service.equipment.names and name not in service.readings):
        return f"Nothing is known of {name}."
    power_kw, grid_kw = sample.power_kw[name], sample.grid_kw
    near_kw = _NEAR_KW + _NEAR_SHARE * abs(power_kw)
    if abs(power_kw) < _IDLE_KW:
        text = f"{name} rests at {share:.0%}."
    elif power_kw > 0:
        source = "the surplus" if grid_kw < min(near_kw, power_kw / 2) else "the grid"
        source = "the surplus and the grid" if near_kw <= grid_kw < power_kw - near_kw else source
        text = f"{name} charges at {power_kw:,.1f} kW, from {source}."
    else:
        use = "to cover the load" if -grid_kw < min(near_kw, -power_kw / 2) else "into the grid"
        use = "for the load and the grid" if near_kw <= -grid_kw < -power_kw - near_kw else use
        text = f"{name} discharges at {-power_kw:,.1f} kW, {use}."
    if advised:
        return f"{text} {_advice_text('it', advised)}"
    if command := service.dispatched.modes.get(name):
        return f"{text} Its mode is {command.mode}."
    told_kw = service.dispatched.power_kw.get(name) if name in service.controls.commanded else None
    if told_kw is not None and name in service.readings and abs(told_kw - power_kw) > near_kw:
        return f"{text} It is due to {_verb(told_kw)}."
    return text


def _verb(power_kw: float) -> str:
    if abs(power_kw) < _IDLE_KW:
        return "rest"
    return f"{'charge' if power_kw > 0 else 'discharge'} at {abs(power_kw):,.1f} kW"


def _advice_text(name: str, advised: dict[str, Any]) -> str:
    power_kw = advised["power_kw"] or 0.0
    words = {
        "on": f"run at {abs(power_kw):,.1f} kW",
        "off": "be off",
        "limit": f"be limited to {abs(power_kw):,.1f} kW",
    }
    return f"Advice: {name} should {words.get(advised['action']) or _verb(power_kw)}."

"""From a Command and a sample of the site to each device's power or mode."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

from gridkeel.control.dispatch import Dispatch
from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.modes import mode_commands
from gridkeel.live.runtime.state_estimator import Given, Sample
from gridkeel.model.command import Command
from gridkeel.model.component import Asset
from gridkeel.model.operation import ANY_POWER, CURTAILMENT, ELECTRICITY, Rule, StepContext
from gridkeel.site.site import Site

_SHORTEST_CATCH_UP_S = 60.0
_UNCUT_KW, _SLIGHT_KW = 1e-9, 0.1


class Dispatched(NamedTuple):
    power_kw: dict[str, float]  # infinite for output or demand that is left as it comes
    delivered_kw: Mapping[str, float]
    rules: Mapping[str, Rule]
    modes: Mapping[str, ModeCommand] = {}  # for the devices that take modes

    def command(self, name: str) -> float | ModeCommand:
        return self.modes.get(name, self.power_kw[name])


def dispatch(
    site: Site,
    ledger: LiveLedger,
    command: Command,
    sample: Sample,
    given: Mapping[str, Given],
    obedient: Collection[str],
    overrides_kw: Mapping[str, float],
    held_kw: Mapping[str, float] = {},
    earlier_modes: Mapping[str, ModeCommand] = {},
) -> Dispatched:
    """Return the backtest's own dispatch, on the state estimate. Overrides and held powers give way to limits alone."""
    rules, now = dict(command.rules), ledger.now(sample.series, ledger.called_kw)
    # Only a device that gridkeel steers answers a call, and a power that is held includes it.
    now.called_kw = {name: kw for name, kw in now.called_kw.items() if name in obedient and name not in overrides_kw}
    held_kw = {name: kw - now.called_kw.get(name, 0.0) for name, kw in held_kw.items()}
    for name, asset in site.assets.items():
        if name in obedient and (fixed_kw := overrides_kw.get(name, held_kw.get(name))) is not None:
            rules[name] = Rule(fixed_kw, defend_kw=ANY_POWER, tier=CURTAILMENT, last_resort=True, is_override=True)
        elif name in obedient and rules[name].mode and not rules[name].defend_kw:  # no mode is worth a fuse
            rules[name] = rules[name]._replace(defend_kw=ANY_POWER, last_resort=True)
        elif name not in obedient and name in given:
            rules[name] = Rule(given[name].sign * inf)
        elif name not in obedient and asset.carrier == ELECTRICITY:
            rules[name] = Rule(sample.power_kw[name], is_override=True)
    shift_kw = 0.0 if now.islanded else sample.unexplained_kw + sample.offset_kw
    now.max_import_kw, now.max_export_kw = now.max_import_kw - shift_kw, now.max_export_kw + shift_kw
    command = replace(
        command,
        rules=rules,
        target_kw=command.target_kw - shift_kw,
        cap_kw=_cap_for_the_rest_kw(command.cap_kw, ledger, site.timeline.seconds(now.step + 1)) - shift_kw,
        floor_kw=command.floor_kw - shift_kw,
    )
    balance = Dispatch(site.assets, _states_under_calls(site, ledger, now), command, now)
    power_kw = balance.power_kw | {name: balance.running_kw(name) for name in obedient}
    for name, (key, sign) in given.items():
        if sign * power_kw[name] >= now.read(key, now.step) - _UNCUT_KW:
            power_kw[name] = sign * inf
    steered = {name: site.assets[name] for name in obedient}
    permitted = {name: _permitted(asset, name, balance, shift_kw) for name, asset in steered.items()}
    command = replace(command, rules=rules | permitted)
    modes = mode_commands(steered, command, balance, now, shift_kw, earlier_modes, ledger.time_s)
    power_kw |= {name: each.power_kw for name, each in modes.items()}
    return Dispatched(power_kw, balance.delivered_kw, rules, modes)


def _states_under_calls(site: Site, ledger: LiveLedger, now: StepContext) -> Mapping[str, Any]:
    """Return the assets' states. Dispatch takes powers to last all step, so storage is credited a short call's rest."""
    if not any(ledger.called_kw.values()):
        return ledger.state.assets
    states = dict(ledger.state.assets)
    left_s = min(ledger.called_until_s, site.timeline.seconds(now.step + 1)) - ledger.time_s
    for name, called_kw in now.called_kw.items():
        asset, (given_kw, given_s) = site.assets[name], ledger.means.groups.get("delivered", {}).get(name, (0.0, 0.0))
        spared_kwh = (given_kw * given_s - called_kw * (site.timeline.step_s - left_s)) / 3600
        if asset.storage_kwh and spared_kwh * called_kw < -_UNCUT_KW:
            soc = asset.advance(states[name], 0.0, now).shown["soc"] + spared_kwh / asset.storage_kwh
            states[name] = asset.observed(states[name], {"soc": min(max(soc, 0.0), 1.0)}, now)
    return states


def _permitted(asset: Asset, name: str, balance: Dispatch, unexplained_kw: float) -> Rule:
    """Return an asset's rule, with a milder mode where its device would discharge more than it may."""
    rule, power_kw = balance.rules[name], balance.power_kw[name]
    if not getattr(asset.device, "available_modes", None) or rule.mode in ("hold", "charge"):
        return rule
    takes_watts, rated_kw = getattr(asset.device, "takes_watts", True), asset.rated_kw[0]
    auto_kw = max(power_kw - balance.total_kw() - unexplained_kw, rated_kw)
    if (
        power_kw > 0
        or (auto_kw if takes_watts or rule.mode != "discharge" else rated_kw) >= balance.permitted_kw(name) - _SLIGHT_KW
    ):
        return rule
    return rule._replace(mode="discharge" if takes_watts else "hold")


def _cap_for_the_rest_kw(cap_kw: float, ledger: LiveLedger, end_s: float) -> float:
    """Return the cap that makes up for what went over it earlier in the step, since the step's mean is billed."""
    mean_kw, seconds = ledger.means.groups.get("meter", {}).get("kw", (0.0, 0.0))
    if not seconds or mean_kw <= cap_kw + 1e-6:
        return cap_kw
    lowered_kw = cap_kw - (mean_kw - cap_kw) * seconds / max(end_s - ledger.time_s, _SHORTEST_CATCH_UP_S)
    return max(lowered_kw, min(cap_kw, 0.0))

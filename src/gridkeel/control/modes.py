"""Chooses a mode for each battery that takes no set-point."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from gridkeel.control.decision import Decision
from gridkeel.model.command import Command, feedback
from gridkeel.model.component import Asset
from gridkeel.model.operation import ANY_POWER, ELECTRICITY, STORAGE, Mode, Rule
from gridkeel.optimization.objective import highest_energy_price_per_kwh
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

_POWERS_TRIED = 12
MIN_SAVING_SHARE = 0.002  # of what a full battery's energy costs at the highest price
_REGRET_SHARE = 0.25  # of the highest price: what a kWh away from the planned rule is taken to cost
_REASONS: dict[Mode, str] = {
    "auto": "follows the meter by itself",
    "hold": "keeps its energy for later, and takes any surplus",
    "charge": "charges, since energy is cheap now",
    "discharge": "discharges, since export pays well now",
}


class Stay(NamedTuple):
    """A battery's mode, and the step in which it began."""

    mode: Mode
    since: int


class _Option(NamedTuple):
    mode: Mode
    low_kw: float
    high_kw: float


def may_take_modes(site: Site) -> bool:
    return site.planning.command == "modes" or any(map(_device_modes, site.assets.values()))


def choose_modes(command: Command, decision: Decision, stays: Mapping[str, Stay]) -> Command:
    """Replace each such battery's rule by that of its cheapest mode. A mode lasts until a change saves enough."""
    site, step, rules, reasons = decision.site, decision.model.span.start + decision.lead, dict(command.rules), []
    settings, price = site.planning.modes, highest_energy_price_per_kwh(decision.model)
    for name, asset in site.assets.items():
        rule = rules[name]
        is_battery = asset.storage_kwh and asset.carrier == ELECTRICITY and rule.tier == STORAGE
        available = _device_modes(asset) or (
            settings.available if is_battery and site.planning.command == "modes" else ()
        )
        if not available:
            continue
        takes_watts = getattr(asset.device, "takes_watts", True) if _device_modes(asset) else settings.takes_watts
        options = _options(asset, rule, takes_watts, command.islanded)
        options = [each for each in options if each.mode in available] or options[:1]
        low_kw, high_kw = np.array([each[1:] for each in options]).T
        priced = decision.band_costs.get(name)
        costs = (
            priced(low_kw, high_kw)
            if priced
            else _distances_kwh(command, decision, name, low_kw, high_kw) * (_REGRET_SHARE * price)
        )
        if stay := stays.get(name):
            min_saving = (
                MIN_SAVING_SHARE * asset.storage_kwh * price if settings.min_saving is None else settings.min_saving
            )
            is_early = step - stay.since < site.timeline.steps_in(settings.min_stay)
            costs = costs + np.array([each.mode != stay.mode for each in options]) * (1e9 if is_early else min_saving)
        mode, low, high = options[int((costs <= costs.min() + 1e-9).argmax())]
        band_kw = (low, high) if low < high else None
        rule = rule._replace(power_kw=0.0 if band_kw else low, follow_kw=band_kw, participation=0.0, mode=mode)
        rules[name] = rule._replace(last_resort=True)  # it defends no cap: only the connection's limits end a mode
        reasons.append(f"{name} is in `{mode}`: it {_REASONS[mode]}.")
    # An inverter follows the meter to zero, whatever was traded.
    return replace(command, rules=rules, target_kw=0.0, reason=" ".join(reasons)) if reasons else command


def stays_after(command: Command, step: int, stays: Mapping[str, Stay]) -> dict[str, Stay]:
    """Return each battery's stay, once a command is in force."""
    modes = {name: rule.mode for name, rule in command.rules.items() if rule.mode}
    return {
        name: stays[name] if name in stays and stays[name].mode == mode else Stay(mode, step)
        for name, mode in modes.items()
    }


def _device_modes(asset: Asset) -> tuple[Mode, ...]:
    return getattr(asset.device, "available_modes", None) or ()


def _options(asset: Asset, rule: Rule, takes_watts: bool, is_islanded: bool) -> list[_Option]:
    """Return the bands that the modes can give, the mildest first. With no grid, only `auto` keeps the balance."""
    options = [_Option("auto", *ANY_POWER)]
    if is_islanded:
        return options
    options.append(_Option("hold", 0.0, inf))
    forced: tuple[tuple[Mode, str], ...] = (("discharge", "never_exports"), ("charge", "never_imports"))
    for (mode, ban), rated_kw in zip(forced, asset.rated_kw, strict=True):
        if rated_kw and not rule.orders.get(ban):
            powers_kw = [rated_kw]
            if takes_watts:
                wanted_kw = [each for each in (rule.power_kw, *(rule.follow_kw or ())) if 0 < each / rated_kw < 1]
                powers_kw = sorted(
                    [*wanted_kw, *(rated_kw * np.linspace(0, 1, _POWERS_TRIED + 1)[1:] ** 2).tolist()], key=abs
                )
            options += [_Option(mode, each, each) for each in powers_kw]
    return options


def _distances_kwh(command: Command, decision: Decision, name: str, low_kw: Floats, high_kw: Floats) -> Floats:
    """Return how far each band's energy in this step is expected to lie from that of the planned rule."""
    rule, model, plan, lead = command.rules[name], decision.model, decision.source, decision.lead
    net_kw = model.net_load_kw()[:, lead, None]
    if plan is not None:
        net_kw = net_kw + (plan.mean(plan.formulation.flow.chosen_kw)[lead] - plan.power_kw(name)[lead])
    band_kw = rule.follow_kw or (rule.power_kw, rule.power_kw)
    planned_kw = feedback(command.target_kw - net_kw, *band_kw, command.cap_kw - net_kw)
    both_kw = (
        np.clip(each, *decision.site.assets[name].rated_kw) for each in (planned_kw, feedback(-net_kw, low_kw, high_kw))
    )
    return model.scenario_set.probabilities @ np.abs(np.subtract(*both_kw)) * model.hours

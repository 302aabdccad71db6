"""From a battery's rule to one of the modes that its device has."""

from collections.abc import Mapping

from gridkeel.control.dispatch import Dispatch
from gridkeel.live.devices.contract import ModeCommand
from gridkeel.model.command import Command
from gridkeel.model.component import Asset
from gridkeel.model.operation import Mode, Rule, StepContext

_CLOSE_KW = 0.1
_SHORTEST_STAY_S = 300.0  # so that a load that hovers at a limit does not change the mode in every round
# What stands in for a mode that the device lacks, or that would break a limit: the nearest first.
_NEAREST: dict[Mode, tuple[Mode, ...]] = {
    "auto": ("auto", "hold", "discharge", "charge"),
    "hold": ("hold", "auto", "discharge", "charge"),
    "charge": ("charge", "hold", "auto", "discharge"),
    "discharge": ("discharge", "auto", "hold", "charge"),
}


def mode_commands(
    assets: Mapping[str, Asset],
    command: Command,
    balance: Dispatch,
    now: StepContext,
    unexplained_kw: float,
    earlier: Mapping[str, ModeCommand],
    time_s: float,
) -> dict[str, ModeCommand]:
    """Return a command for each asset whose device takes modes.

    It is the rule's own mode, unless the device lacks that, or another keeps the exchange within its limits better.
    `earlier` are the last round's commands.
    """
    least_kw = max(-now.max_export_kw, command.floor_kw, now.floor_kw) + unexplained_kw
    most_kw = min(now.max_import_kw, command.cap_kw, now.cap_kw) + unexplained_kw
    commands, grid_kw = {}, balance.total_kw() + unexplained_kw
    for name, asset in assets.items():
        if not (available := getattr(asset.device, "available_modes", None)):
            continue
        state, power_kw = balance.states[name], balance.power_kw[name]
        rest_kw = grid_kw - power_kw
        auto_kw = asset.feasible_kw(state, -rest_kw, now)
        gives_kw: dict[Mode, float] = {"auto": auto_kw, "hold": max(auto_kw, 0.0)}
        if abs(power_kw) > _CLOSE_KW:
            own_kw = power_kw if getattr(asset.device, "takes_watts", True) else asset.rated_kw[power_kw > 0]
            gives_kw["charge" if power_kw > 0 else "discharge"] = own_kw
        rule = command.rules[name]
        wanted = _wanted(rule._replace(mode=None) if now.called_kw.get(name) else rule, power_kw, gives_kw)
        # As far outside the limits as the dispatch itself goes is no reason to leave a mode.
        low_kw, high_kw = min(least_kw, grid_kw) - _CLOSE_KW, max(most_kw, grid_kw) + _CLOSE_KW
        beyond_kw = {
            mode: max(rest_kw + gives_kw[mode] - high_kw, low_kw - rest_kw - gives_kw[mode], 0.0)
            for mode in _NEAREST[wanted]
            if mode in available and mode in gives_kw
        }
        mode, replaces = min(beyond_kw, key=beyond_kw.__getitem__), None
        before, planned = earlier.get(name, ModeCommand("auto")), rule.mode or wanted
        is_at_limit = not least_kw + _CLOSE_KW < grid_kw < most_kw - _CLOSE_KW
        if mode != planned and planned in available and (is_at_limit or beyond_kw.get(planned)):
            replaces = planned, time_s + _SHORTEST_STAY_S
        if _stays(before, planned, time_s) and not rule.is_override and beyond_kw.get(before.mode) == 0:
            mode, replaces = before.mode, replaces or before.replaces
        grid_kw, target_soc = rest_kw + gives_kw[mode], _target_soc(asset, state, mode, now)
        commands[name] = ModeCommand(mode, gives_kw[mode], target_soc, grid_kw, gives_kw["hold"], replaces)
    return commands


def _stays(before: ModeCommand, planned: Mode, time_s: float) -> bool:
    """Return whether a mode that was entered to keep a limit has to stay a while yet."""
    return before.replaces is not None and before.replaces[0] == planned and time_s < before.replaces[1]


def _wanted(rule: Rule, power_kw: float, gives_kw: Mapping[Mode, float]) -> Mode:
    """Return the rule's mode. For a rule without one, following the meter is `auto`, and rest is `hold`."""
    if rule.mode:
        return rule.mode if rule.mode in gives_kw else "hold"  # a charge or a discharge has reached its end
    if rule.follow_kw:
        is_resting = abs(power_kw) <= _CLOSE_KW and gives_kw["auto"] > 0  # no mode refuses a surplus
        if rule.follow_kw[0] < 0 and (is_resting or abs(power_kw - gives_kw["auto"]) <= _CLOSE_KW):
            return "auto"
        if abs(power_kw - gives_kw["hold"]) <= _CLOSE_KW:
            return "hold"
    return "charge" if "charge" in gives_kw else "discharge" if "discharge" in gives_kw else "hold"


def _target_soc(asset: Asset, state: object, mode: Mode, now: StepContext) -> float:
    least, most = getattr(asset, "min_soc", 0.0), getattr(asset, "max_soc", 1.0)
    if (due := getattr(asset, "full_charge", None)) and due.is_near(getattr(state, "full_s", None), now):
        most = 1.0
    if mode == "hold" and (capacity_kwh := getattr(asset, "capacity_kwh", None)):
        return min(max(getattr(state, "energy_kwh", 0.0) / capacity_kwh, least), most)
    return most if mode == "charge" else least

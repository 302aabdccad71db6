"""What a meter counts when a load runs for a part of a step: import while it runs, and export in the rest."""

from collections.abc import Collection

from gridkeel.lp import Numbers
from gridkeel.model.operation import Metered
from gridkeel.model.problem import Problem


def unnetted_kw(metered: Metered, submetered: Collection[str]) -> float:
    """Return the mean power that is both imported and exported in a step, and that the step's mean exchange hides."""
    grid_kw, hidden_kw = metered.grid_kw - sum(metered.power_kw[name] for name in submetered), 0.0
    for name, running_kw in metered.part_loads_kw.items():
        rest_kw, share = grid_kw - metered.power_kw[name], metered.power_kw[name] / running_kw
        if name not in submetered and rest_kw < 0:
            hidden_kw += max(share * max(rest_kw + running_kw, 0.0) - max(grid_kw, 0.0), 0.0)
    return hidden_kw


def pay_for_part_steps(model: Problem, spread_per_kwh: Numbers) -> None:
    for hidden_kw in model.meter.unnetted_kw:
        model.pay("import", hidden_kw * (spread_per_kwh * model.hours))

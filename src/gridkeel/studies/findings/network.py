"""A plan on a feeder, checked by pandapower's AC flow, beside the plan that knows nothing of the feeder."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridkeel.grid.network import MARKET, Network
from gridkeel.grid.network.pandapower_nets import pandapower_flow
from gridkeel.optimization.plan import Plan
from gridkeel.studies.single_plan import REVIEWS, Replan


@REVIEWS.register(MARKET)
def check_feeder(plan: Plan, replan: Replan) -> None:
    """Adds `feeder` to the plan's details, and a note if its AC flow breaks a limit."""
    site, network = plan.site, Network.among(plan.site.markets)
    unmanaged = replan(replace(site, markets={key: market for key, market in site.markets.items() if key != MARKET}))
    managed = _flow(plan, network)
    plan.details["feeder"] = {
        "limits": network.model_dump(include={"min_voltage_pu", "max_voltage_pu", "max_loading_percent"}),
        "cost_of_keeping": plan.expected_cost - unmanaged.expected_cost,
        "managed": managed,
        "unmanaged": _flow(unmanaged, network),
    }
    if broken := managed["steps_beyond_limits"]:
        plan.notes.append(f"In pandapower's AC flow, this plan breaks the feeder's limits in {broken:,} steps.")


def _flow(plan: Plan, network: Network) -> dict[str, Any]:
    found = pandapower_flow(network.feeder, network.power_kva(plan.assets, plan.markets.get(MARKET, {})))
    loading = np.maximum(found.line_loading_percent, found.transformer_loading_percent)
    is_kept = (found.lowest_voltage_pu >= network.min_voltage_pu) & (found.highest_voltage_pu <= network.max_voltage_pu)
    is_kept &= loading <= network.max_loading_percent
    by_step = {
        key: [None if np.isnan(x) else x for x in each.round(6).tolist()] for key, each in found._asdict().items()
    }
    return {"steps_beyond_limits": int((~is_kept).sum()), **by_step}

"""The energy that outages left unserved, with and without being ready for them."""

from gridkeel.studies.backtest import FINDINGS, Backtest


@FINDINGS.register("islanding")
def islanding(result: Backtest) -> dict[str, float]:
    """Return the figures of outages. `cost_of_keeping` leaves out the cost of lost load, which `saving` includes."""
    ready, unready = result.runs["controller"], result.run_without("islanding")
    found = {key: ready.tallies[key] for key in ("outage_hours", "energy_not_served_kwh")}
    if unready is None:
        return found
    ready_cost, unready_cost = (
        run.comparable_cost - run.costs.get("lost_load", 0.0) - run.adjustments.get("unpriced_lost_load", 0.0)
        for run in (ready, unready)
    )
    return found | {
        "energy_not_served_without_kwh": unready.tallies["energy_not_served_kwh"],
        "cost_of_keeping": ready_cost - unready_cost,
        "saving": unready.comparable_cost - ready.comparable_cost,
    }

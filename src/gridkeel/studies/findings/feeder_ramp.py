"""How the feeder's ramps fared, and what keeping them cost."""

import numpy as np

from gridkeel.studies.backtest import FINDINGS, Backtest


@FINDINGS.register("feeder_ramp")
def feeder_ramp(result: Backtest) -> dict[str, float]:
    kept, free = result.runs["controller"], result.run_without("feeder_ramp")
    assert free is not None
    steepest = [
        float(np.abs(np.diff(run.log["feeder_ramp_feeder_kw"])).max(initial=0.0)) / result.site.timeline.hours
        for run in (kept, free)
    ]
    return {
        "ramps_beyond_limit": kept.tallies["ramps_beyond_limit"],
        "steepest_kw_per_hour": steepest[0],
        "steepest_without_kw_per_hour": steepest[1],
        "cost_of_keeping": kept.comparable_cost - free.comparable_cost,
    }

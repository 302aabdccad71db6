"""What a robust plan tells the plant, and its user."""

from typing import Any

import numpy as np

from gridkeel.optimization.plan import Plan
from gridkeel.optimization.results import rounded
from gridkeel.optimization.robust.participation import OWNER
from gridkeel.timeseries.timeline import plain_time

_NOTHING = 1e-6
_NO_BOUNDS = (
    "Nothing says how wrong the forecast may be, so this plan covers no error. "
    "Give planning.generation_error_kw, planning.robust.error_share, or a history in measured_kw."
)


def coverage(plan: Plan) -> tuple[dict[str, Any], list[str]]:
    """The plan's `robust` details, and its notes. Errors are those of generation less load: a surplus is positive."""
    own, budget = plan.markets[OWNER], plan.site.planning.robust.budget
    covered, weakest = own["covered"], int(own["covered"].argmin())
    shares = {name: each["error_share"] for name, each in plan.assets.items() if "error_share" in each}
    shares["grid"] = np.maximum(covered - sum(shares.values()), 0.0)
    details: dict[str, Any] = {
        "covered_share": round(float(covered[weakest]), 8) + 0.0,
        "least_error_kw": rounded(-own["lack_kw"]),
        "most_error_kw": rounded(own["surplus_kw"]),
        "budget_steps": len(covered) if budget is None else budget.total_seconds() / plan.model.timeline.step_s,
        "participation": {
            name: rounded(np.where(covered > _NOTHING, share / np.maximum(covered, _NOTHING), 0.0))
            for name, share in shares.items()
        },
    }
    if covered[weakest] > 1 - _NOTHING:
        return details, [] if own["lack_kw"].any() or own["surplus_kw"].any() else [_NO_BOUNDS]
    when = f" at {plain_time(plan.span.iso()[weakest])}, its weakest step" if len(covered) > 1 else ""
    return details, [
        f"No schedule covers the error bounds. This one covers most: {covered[weakest]:.1%} of them{when}, "
        f"which is an error from {details['least_error_kw'][weakest]:,.1f} to {own['surplus_kw'][weakest]:,.1f} kW."
    ]

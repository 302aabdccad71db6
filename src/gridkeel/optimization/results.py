"""What the results of all commands share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats

JSON_VERSION = 1


def heading(site: Site) -> dict[str, Any]:
    """How each result's JSON starts."""
    return {"version": JSON_VERSION, "site": site.name, "currency": site.currency}


def self_sufficiency(import_kwh: float, powers: Iterable[tuple[Floats, bool]], hours: float) -> float | None:
    """The share of consumption that was not imported. Each power says whether it is a storage's, which counts net."""
    used = (max(power_kw.sum(), 0) if stores else np.maximum(power_kw, 0).sum() for power_kw, stores in powers)
    consumed_kwh = float(sum(used) * hours)
    return max(1 - import_kwh / consumed_kwh, 0.0) if consumed_kwh > 1e-9 else None


def rounded(values: Floats) -> list[float]:
    """Return values without the solver's rounding noise, and without a negative zero."""
    return (np.round(values, 8) + 0.0).tolist()

"""A forecaster that the user wrote."""

import numpy as np

from gridkeel.errors import InputError
from gridkeel.site.site import CustomForecaster
from gridkeel.timeseries.archive import AsOfView
from gridkeel.timeseries.timeline import Floats, Span

HISTORY_DAYS = 400


def custom_forecast(forecaster: CustomForecaster, key: str, known: AsOfView, span: Span) -> Floats:
    """Scenarios × steps. The forecaster is handed what is known, and no more."""
    import pandas as pd

    timeline = span.timeline
    past = timeline.span(span.start - HISTORY_DAYS * timeline.steps_per_day, span.stop)
    answer = forecaster(pd.Series(known.values(key, past), past.index(), name=key).dropna(), span.index())
    try:
        paths = np.atleast_2d(np.asarray(answer, dtype=float))
    except (TypeError, ValueError):
        paths = np.empty((0, 0))
    if paths.ndim != 2 or paths.shape[1] != len(span) or not len(paths) or not np.isfinite(paths).all():
        raise InputError(
            f"the forecaster for {key} gave no usable answer at {timeline.iso(span.start)}. "
            f"Return {len(span)} finite numbers, one for each time, or an array of scenarios × {len(span)}."
        )
    return paths

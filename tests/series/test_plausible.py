import numpy as np
import pytest

from gridkeel.readers.plausibility import doubts
from gridkeel.timeseries.timeline import Timeline

TIMELINE = Timeline("Europe/Berlin", 900)
SPAN = TIMELINE.span(TIMELINE.step_at("2024-06-01"), TIMELINE.step_at("2024-06-08"))
SUN = np.maximum(0, 10 * np.cos((SPAN.second_of_day / 3600 - 13) * np.pi / 15))
LOAD = 3 + np.sin(np.arange(len(SPAN)))


@pytest.mark.parametrize(
    ("values", "shape"),
    [(SUN, "solar"), (SUN - 0.05, "solar"), (LOAD, "load"), (LOAD / 30, "price"), (LOAD * np.nan, "wind")],
)
def test_ordinary_series_raise_no_doubt(values, shape):
    assert doubts(values, SPAN, shape, 20) == []


@pytest.mark.parametrize(
    ("values", "shape", "doubt"),
    [
        (np.roll(SUN, 40), "solar", "at midnight"),
        (np.roll(SUN**3 / 100, -16), "solar", "middle of its PV output at 09:"),
        (-SUN, "solar", "`scale: -1`"),
        (LOAD * 5000, "load", "times the connection of 20 kW"),
        (LOAD / 1000, "load", "MW or MWh"),
        (np.cumsum(LOAD) / 100, "load", "`cumulative: true`"),
        (np.append(LOAD[1:], 9000), "load", "spike"),
        (LOAD * 30, "price", "per MWh or in cents"),
    ],
)
def test_implausible_series_do(values, shape, doubt):
    (found,) = doubts(np.append(np.nan, values[1:]), SPAN, shape, 20)
    assert doubt in found

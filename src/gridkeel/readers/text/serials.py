"""Times written as one number: Unix time in seconds or finer, and spreadsheets' days from 1900."""

from dataclasses import dataclass

import numpy as np

from gridkeel.readers.text.cells import Cells
from gridkeel.readers.text.numbers import parse_numbers
from gridkeel.timeseries.timeline import DAY_S, Floats

_EARLIEST_S, _LATEST_S = 631_152_000, 4_102_444_800  # 1990 and 2100
_SPREADSHEET_DAY_OF_1970 = 25_569


@dataclass(frozen=True)
class Serials:
    day: Floats
    second: Floats
    is_utc: bool


def plain_numbers(cells: Cells) -> Floats:
    """Numbers in which a lone point or comma is the decimal mark."""
    return parse_numbers(cells, lambda shape, _: "," if "," in shape.text else ".").values


def from_serials(cells: Cells, *, spreadsheet: bool) -> Serials | None:
    """The times, if nearly all the numbers are times of one kind."""
    numbers = plain_numbers(cells)
    known = np.count_nonzero(~np.isnan(numbers))
    for per_second in (1, 1e3, 1e6, 1e9, *([None] if spreadsheet else [])):
        with np.errstate(over="ignore", invalid="ignore"):
            exact_s = numbers / per_second if per_second else (numbers - _SPREADSHEET_DAY_OF_1970) * DAY_S
        fits = (exact_s >= _EARLIEST_S) & (exact_s < _LATEST_S)
        if fits.sum() > 0.9 * known:
            seconds = np.where(fits, exact_s, np.nan)
            seconds = np.round(seconds, 3) if per_second else nearest_minute(seconds)
            return Serials(*np.divmod(seconds, DAY_S), is_utc=per_second is not None)
    return None


def nearest_minute(seconds: Floats) -> Floats:
    """Undoes the rounding in a fraction of a day, unless the times really have seconds."""
    minutes_s = np.round(seconds / 60) * 60
    return np.round(seconds) if (np.abs(minutes_s - seconds) > 5).any() else minutes_s

"""A battery's curves and samples as users give them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from gridkeel.errors import InputError
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import LARGEST, Efficiency, Settings, Share
from gridkeel.timeseries.timeline import Floats

if TYPE_CHECKING:
    from gridkeel.readers.listing import RecordTable

MOST_POINTS, MOST_SAMPLES = 200, 100_000
_SAMPLE_COLUMNS = ("soc", "terminal_kw", "cell_kw")
_PERCENT_ABOVE = 1.5  # no share is this large, so a column that is holds per cent


class TableFile(Settings):
    file: str = Field(description="A CSV file or a workbook, relative to the site file.")
    where: dict[str, str | int | float] = Field({}, description="Picks rows by column value.")

    def rows(self, loading: LoadContext, columns: tuple[str, ...]) -> tuple[RecordTable, Floats]:
        """The picked rows, and the named columns' numbers."""
        listing = loading.files.table(self.file).where({name: str(value) for name, value in self.where.items()})
        numbers = np.array([listing.numbers(name) for name in columns])
        _refuse(listing, ~(np.abs(numbers) <= LARGEST).all(axis=0), "lacks a number. Fill it in, or remove the row")
        return listing, numbers


class CurveFile(TableFile):
    """Efficiency against power, from a file. Both columns may hold shares or per cent."""

    power: str = Field("output_power_pu", description="The column of output power, as a share of the most.")
    efficiency: str = Field("efficiency_pct", description="The column of efficiency.")

    def points(self, loading: LoadContext) -> dict[float, float]:
        listing, numbers = self.rows(loading, (self.power, self.efficiency))
        powers, efficiencies = map(_as_shares, numbers)
        _refuse(
            listing, (powers < 0) | (powers > _PERCENT_ABOVE), "has a power that is no share of the most. Correct it"
        )
        outside = (powers > 0) & ((efficiencies < 0.01) | (efficiencies > 1))
        _refuse(listing, outside, "has an efficiency outside 1% to 100%. Correct it")
        repeated = np.ones(len(powers), dtype=bool)
        repeated[np.unique(powers, return_index=True)[1]] = False
        _refuse(listing, repeated, "repeats an earlier power. If the file holds several curves, pick one with `where`")
        _refuse(listing, np.arange(len(powers)) >= MOST_POINTS, f"passes {MOST_POINTS} points. Thin the curve")
        _refuse(listing, np.full(len(powers), not powers.any()), "has no power above zero. Add the curve's points")
        return {float(power): float(each) for power, each in zip(powers, efficiencies, strict=True) if power > 0}


class SamplesFile(TableFile):
    """Measurements in the columns `soc`, `terminal_kw` and `cell_kw`. Charging is positive."""

    def samples(self, loading: LoadContext) -> Floats:
        """A line for each of the three columns."""
        listing, (soc, terminal_kw, cell_kw) = self.rows(loading, _SAMPLE_COLUMNS)
        soc = _as_shares(soc)
        _refuse(listing, np.arange(len(soc)) >= MOST_SAMPLES, f"passes {MOST_SAMPLES:,} samples. Thin them")
        _refuse(listing, (soc < 0) | (soc > 1), "has a soc outside 0 to 1. Correct it")
        _refuse(
            listing, cell_kw > terminal_kw, "makes energy: cell_kw is above terminal_kw. Write discharging negative"
        )
        opposed = (terminal_kw * cell_kw <= 0) & (terminal_kw != 0)
        _refuse(listing, opposed, "has terminal_kw and cell_kw of different signs. Remove the row, and see standby_kw")
        if not (terminal_kw.max() > 0 > terminal_kw.min()):
            raise InputError(f"{self.file}: needs samples of charging (positive) and of discharging (negative).")
        return np.array([soc, terminal_kw, cell_kw])[:, terminal_kw != 0]


def _as_shares(values: Floats) -> Floats:
    return values / 100 if values.max() > _PERCENT_ABOVE else values


def _refuse(listing: RecordTable, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise InputError(f"{listing.place(int(wrong.argmax()))}: {problem}.")


def _file_or_points(written: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """Tell the two forms apart here, so that an error speaks of the one that was meant."""
    from pydantic import TypeAdapter

    if isinstance(written, dict) and written.keys() & CurveFile.model_fields.keys():
        return CurveFile.model_validate(written, context=info.context)
    return TypeAdapter(_Points).validate_python(written)


def _file_name(written: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    return validate({"file": written} if isinstance(written, str) else written)


_Sized = Field(min_length=1, max_length=MOST_POINTS)
_Points = Annotated[dict[Annotated[Share, Field(gt=0)], Efficiency], _Sized]
EfficiencyCurve = Annotated[_Points | CurveFile, WrapValidator(_file_or_points)]
Samples = Annotated[SamplesFile, WrapValidator(_file_name, json_schema_input_type=SamplesFile | str)]

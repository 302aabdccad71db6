"""The ways to write a series. Each knows how to become a track of the archive."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from gridkeel.errors import InputError, suggest
from gridkeel.model.formula import FormulaText
from gridkeel.model.registry import Registry
from gridkeel.model.settings import LARGEST, ClockTime, Conflict, Instant, Number, Settings
from gridkeel.readers.memory import reading
from gridkeel.readers.source import Files, FileSource
from gridkeel.timeseries.archive import Pattern, Published, Recorded, Track
from gridkeel.timeseries.durations import parse_clock
from gridkeel.timeseries.issued import Issued
from gridkeel.timeseries.resampling import Readings, resample
from gridkeel.timeseries.timeline import Floats, Span, Timeline

# How a series behaves, which decides how it is forecast. Only a price and a level may be negative.
Shape = Literal["load", "solar", "wind", "price", "level"]
MOST_STEPS = 20_000_000


class Quantity(NamedTuple):
    unit: str
    published: Published
    shape: Shape


@dataclass
class LoadContext:
    """What a part may use while the site is loaded."""

    timeline: Timeline
    files: Files
    asset_names: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)

    def record(self, readings: Readings, published: Published) -> Recorded:
        if not len(readings.values):
            raise InputError("holds no value. Check the column, and `where` if there is one.")
        if np.abs(readings.values).max() > LARGEST:
            raise InputError(f"holds a value beyond {LARGEST:g}. Remove it, or check `unit` and `scale`.")
        if (readings.end_s.max() - readings.start_s.min()) / self.timeline.step_s > MOST_STEPS:
            raise InputError(f"spans more than {MOST_STEPS:,} steps. Cut the series, or use a longer `step`.")
        self.notes += readings.notes
        if readings.issued_s is not None:
            return Issued.of_readings(readings, self.timeline)
        return Recorded(resample(readings, self.timeline), published, self.timeline)


class Form(Protocol):
    def track(self, quantity: Quantity, loading: LoadContext) -> Track: ...


# Each form is known by a key that only it has. Markets and providers bring their own.
FORMS: Registry[type[Settings]] = Registry("gridkeel.markets", "gridkeel.providers")


def _published(written: object) -> Published:
    if written in ("after", "always"):
        return "after" if written == "after" else "always"
    try:
        return parse_clock(written)
    except ValueError:
        raise ValueError(f'must be after, always or a time of day like "13:00", not {str(written)[:40]!r}.') from None


Publication = Annotated[Any, PlainValidator(_published), WithJsonSchema({"type": "string"})]
_WHEN_KNOWN = (
    "When a value becomes known: `after` its interval, `always`, or at a time of the site's clock on the day before. "
    'Default: `after` for measurements, `"13:00"` for tariffs and day-ahead prices, `always` for forecasts.'
)


@dataclass(frozen=True)
class Constant:
    value: float

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        return Pattern(self.over)

    def over(self, span: Span) -> Floats:
        return np.full(len(span), self.value)


@dataclass(frozen=True)
class Awaited:
    """A series that has no values until some are sent to the running site."""

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        return Issued.empty("always", loading.timeline)


class WrittenForm(Settings):
    """What every form of series in a site file has."""

    formula: FormulaText | None = Field(
        None,
        description="Applied last, to each value `x`, like `0.08 if x >= 0 else 0`. "
        "It may have numbers, `+ - * /`, comparisons, `a if c else b`, `min`, `max` and `abs`.",
    )

    def with_formula(self, values: Floats) -> Floats:
        return self.formula(values) if self.formula else values


@FORMS.register("values")
class Listed(WrittenForm):
    """One value for each step from `start`. Known in advance."""

    start: Instant = Field(description="When the first value starts.")
    values: list[Number | None] = Field(min_length=1, description="One for each of the site's steps; `null` is a gap.")
    published: Publication = Field("always", description="When a value becomes known, as for a file.")

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        values, step_s = self.with_formula(np.array(self.values, dtype=float)), loading.timeline.step_s
        start_s = self.start + step_s * np.flatnonzero(~np.isnan(values))
        return loading.record(Readings(start_s, start_s + step_s, values[~np.isnan(values)]), self.published)


@FORMS.register("daily")
class Daily(WrittenForm):
    """The same every day, by the site's clock."""

    daily: dict[ClockTime, Number] = Field(
        min_length=1, description="Values by time of day. Each holds until the next, and the last past midnight."
    )

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        self.with_formula(np.array(list(self.daily.values())))  # so that a fault shows now
        return Pattern(self.over)

    def over(self, span: Span) -> Floats:
        """Each step's mean, so that a change inside a step counts for its share."""
        times_s = sorted(self.daily)
        edges_s = np.array([0, *times_s, 86_400])
        values = self.with_formula(np.array([self.daily[time_s] for time_s in [times_s[-1], *times_s]]))
        start_s, step_s = span.second_of_day[:, None], span.timeline.step_s
        return np.diff(np.clip(edges_s, start_s, start_s + step_s)) / np.minimum(step_s, 86_400 - start_s) @ values


@FORMS.register("file")
class FromFile(FileSource, WrittenForm):
    """A file's values, converted from `unit` to the key's unit, multiplied by `scale`, and raised by `add`."""

    scale: Number = Field(1.0, description="A factor on every value.")
    add: Number = Field(0.0, description="Added to every value, in the key's unit.")
    published: Publication = Field(None, description=_WHEN_KNOWN)
    issued: str | None = Field(
        None,
        description="The column with the time at which each row became known, in a file of many forecast runs. "
        "A plan uses the newest run that it could know.",
    )

    @model_validator(mode="after")
    def _has_plain_runs(self) -> Self:
        if self.issued and self.published is not None:
            raise Conflict("published", "stands beside `issued`, which says when each row became known. Remove it.")
        if self.issued and (self.plus or self.minus or self.cumulative):
            raise Conflict("issued", "cannot stand beside `plus`, `minus` or `cumulative`. Give one column.")
        return self

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        files, unit = loading.files, quantity.unit
        with reading(self.file):
            readings = files.read_runs(self, self.issued, unit) if self.issued else files.read(self, unit)
            readings = replace(readings, values=self.with_formula(readings.values * self.scale + self.add))
            return loading.record(readings, quantity.published if self.published is None else self.published)


@dataclass(frozen=True, eq=False)
class FromPandas:
    """A pandas Series, in the key's unit, whose index marks the start of each interval."""

    series: Any

    def track(self, quantity: Quantity, loading: LoadContext) -> Track:
        import pandas as pd

        series = self.series
        if not isinstance(series.index, pd.DatetimeIndex) or len(series) < 2 or series.index.hasnans:
            raise InputError("needs a DatetimeIndex of two or more times, with none missing.")
        try:
            if series.index.tz is None:
                series = series.tz_localize(loading.timeline.zone_name, ambiguous="infer")
            series = series.sort_index().astype(float)
        except Exception as error:  # the class depends on the version of pandas
            raise InputError(f"cannot be read ({error}). Give numbers, on an index with a time zone.") from None
        if series.index.has_duplicates:
            raise InputError(f"has {series.index[series.index.duplicated()][0]} twice. Keep one value for each time.")
        start_s, values = series.index.as_unit("s").asi8, series.to_numpy()
        gaps_s = np.diff(start_s)
        # A distance that neither neighbour shares is a gap, not a longer interval.
        usual = (gaps_s == np.roll(gaps_s, 1)) | (gaps_s == np.roll(gaps_s, -1))
        lengths_s = np.where(usual, gaps_s, np.minimum(gaps_s, np.roll(gaps_s, 1)))
        end_s, kept = start_s + np.append(lengths_s, lengths_s[-1]), np.isfinite(values)
        return loading.record(Readings(start_s[kept], end_s[kept], values[kept]), quantity.published)


def parse_form(written: object, context: Any) -> Form:
    if isinstance(written, str):
        with suppress(ValueError):  # a number in quotes
            written = float(written)
    if isinstance(written, Real) and not isinstance(written, bool):
        if not -LARGEST <= written <= LARGEST:  # type: ignore[operator]
            raise ValueError(f"must be a number between {-LARGEST:g} and {LARGEST:g}.")
        return Constant(float(written))
    if hasattr(written, "index") and hasattr(written, "dtype"):
        return FromPandas(written)
    if isinstance(written, dict):
        usual = [key for key in ("file", "values", "daily") if key in written]
        for key in usual or FORMS.all():
            if key in written and (form := FORMS.get(key)):
                return form.model_validate(written, context=context)  # type: ignore[return-value]
        first = next(iter(written), "")
        raise ValueError(f"is no series: it needs a key that says which form it has. {suggest(first, FORMS.all())}")
    raise ValueError(
        f"{str(written)[:40]!r} is no series. Write a number (decimals with a point), {{file: ..., column: ...}}, "
        "{daily: ...} or {start: ..., values: [...]}."
    )

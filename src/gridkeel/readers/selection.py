"""The keys of a site file that pick a series out of a file."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Selection(BaseModel):
    """Which values of a file, and how to read them. Only what the file leaves open needs to be said."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, coerce_numbers_to_str=True
    )

    column: str | None = Field(None, description="The column of values, if there are several.")
    unit: str | None = Field(
        None, description="The file's unit, such as `W`, `kWh` or `EUR/MWh`. Default: the header's, or else the key's."
    )
    where: dict[str, str | list[str]] = Field(
        {}, description="Picks rows by the value in a column. A list means any of its values."
    )
    timezone: str | None = Field(
        None,
        description="The zone of a clock without offsets, such as `Europe/Berlin` or `UTC+01:00`. Default: the site's.",
    )
    stamp: Literal["start", "end"] | None = Field(
        None, description="Which end of its interval a time marks. Default: what the file shows, or else `start`."
    )
    time_column: str | None = Field(None, description="The column of times or dates, if there are several.")
    date_order: Literal["day_first", "month_first", "year_first"] | None = Field(
        None, description="How to read a date like 01/02/24, where the file does not prove it."
    )
    year: int | None = Field(
        None, ge=1971, le=2199, description="Moves a typical or simulated year to this one. Without any: 2023."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where the file does not prove it.")
    cumulative: bool | None = Field(
        None, description="Whether the values are a meter's running total. Default: told from the values."
    )
    duplicates: Literal["first", "last", "sum"] | None = Field(
        None, description="What to do with different values for one time. Default: stop with an error."
    )
    missing: Literal["zero"] | None = Field(
        None, description="`zero` if empty cells, and rows left out over a night, mean zero. Default: they are gaps."
    )
    sheet: str | None = Field(
        None, description="The sheet of a workbook, file in a zip, list in JSON, or one of several tables in a file."
    )
    encoding: str | None = Field(
        None, description="The code page of text that is neither Unicode nor Windows-1252, such as `cp1250`."
    )


class Term(Selection):
    """A series to add or subtract. Without a `file`, it takes the keys that it leaves out from the main series."""

    file: str | list[str] | None = Field(None, description="Its file, if that is another one.")


class FileSource(Selection):
    """A series in a file."""

    file: str | list[str] = Field(
        description="The file, relative to the site file. A list, or a pattern like `meter_*.csv`, joins several."
    )
    minus: str | Term | list[str | Term] = Field(
        [], description="Columns or series to subtract, such as the meter's export from its import."
    )
    plus: str | Term | list[str | Term] = Field(
        [], description="Columns or series to add, such as PV to the meter's import, which gives the load."
    )

    def terms(self) -> list[tuple[int, FileSource]]:
        """The series to add to this one, each with its sign."""
        signed = [(1, self.plus), (-1, self.minus)]
        return [
            (sign, self._completed(Term(column=term) if isinstance(term, str) else term))
            for sign, terms in signed
            for term in (terms if isinstance(terms, list) else [terms])
        ]

    def _completed(self, term: Term) -> FileSource:
        inherited = {} if term.file else {key: getattr(self, key) for key in Term.model_fields}
        own = {key: getattr(term, key) for key in term.model_fields_set if getattr(term, key) is not None}
        where = {**inherited.get("where", {}), **term.where}
        return FileSource(**{**inherited, **own, "where": where})

"""A file in words, and as the line of a site file that reads it."""

import json
import re
from collections.abc import Iterator, Mapping

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.questions import SeveralTables
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.values.column import value_columns
from gridkeel.readers.values.convert import to_readings
from gridkeel.readers.values.duplicates import SeveralSeries
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.timeseries.timeline import plain_utc

_PLAIN = re.compile(r"[^\W\d][\w./+-]*|\.\.?/[\w./+-]+|/[\w./+-]+")
_NOT_TEXT = {"true", "false", "null", "yes", "no", "on", "off", "y", "n"}
_MOST_TABLES = 8
_CSV_BLOCK_ROWS = 100_000


def flow_yaml(value: object) -> str:
    """YAML on one line, in which text stays text."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow_yaml(key)}: {flow_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow_yaml, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value) and value.lower() not in _NOT_TEXT:
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def site_keys(source: FileSource) -> dict[str, object]:
    """The keys that differ from their defaults, the file first."""
    return {"file": source.file} | source.model_dump(exclude_defaults=True)


def csv_blocks(series: FileSeries) -> Iterator[str]:
    yield "time,value\n"
    for first in range(0, len(series.values), _CSV_BLOCK_ROWS):
        block = slice(first, first + _CSV_BLOCK_ROWS)
        times = np.datetime_as_string(np.round(series.start_s[block] * 1000).astype("datetime64[ms]")).tolist()
        values = series.values[block].tolist()
        yield "".join(f"{time.removesuffix('.000')}Z,{value!r}\n" for time, value in zip(times, values, strict=True))


def columns_of(files: Files, source: FileSource) -> list[str | None]:
    """The column that a source names, or else all that it could mean. If there is none, reading None says why."""
    table, times = files.timed_tables(source)[0]
    if source.column or not (columns := value_columns(table, times)):
        return [source.column]
    return [table.names[column] for column in columns]


def describe(files: Files, source: FileSource) -> tuple[list[str], list[str]]:
    """Lines that say how a file is read, and the warnings about it."""
    try:
        return _describe_table(files, source)
    except SeveralTables as several:
        if source.sheet or len(several.choices) > _MOST_TABLES:
            raise
        parts = [_describe_table(files, source.model_copy(update={"sheet": sheet})) for sheet in several.choices]
        lines = [line for own, _ in parts for line in ["", *own]][1:]
        return lines, list(dict.fromkeys(note for _, notes in parts for note in notes))


def _describe_table(files: Files, source: FileSource) -> tuple[list[str], list[str]]:
    table, times = files.timed_tables(source)[0]
    time_names = ", ".join(f"'{table.names[column]}'" for column in times.columns.main)
    lines = [
        table.name + (f", {source.sheet}" if source.sheet and source.sheet not in table.name else ""),
        f"  rows    {len(table):,}",
        f"  times   {time_names}: the {times.stamp} of each interval",
        f"  clock   {times.zone_name or 'as each time states'}",
    ]
    columns, notes = columns_of(files, source), list[str]()
    for column in columns:
        chosen = source.model_copy(update={"column": column})
        try:
            series = files.as_written(chosen)
        except InputError as error:
            if len(columns) <= 1 or isinstance(error, SeveralSeries | SeveralTables):
                raise
            notes += error.problems
            continue
        notes += series.notes
        lines += ["", series.column, *_facts(series), f"  paste   {flow_yaml(site_keys(chosen))}"]
    return lines, list(dict.fromkeys(notes))


def _facts(series: FileSeries) -> list[str]:
    values, unit = series.values, series.unit
    kind = (
        "a meter's running total" if series.is_meter else "energy per interval" if unit and unit.base == "kWh" else ""
    )
    unit_text = unit.text if unit else "not stated: add `unit` unless it is the key's own"
    facts = [
        f"  unit    {unit_text}{f' ({kind})' if kind else ''}",
        f"  period  {plain_utc(series.start_s[0])} to {plain_utc(series.end_s[-1])} UTC",
        f"  values  {len(values):,}, {_step(series)}{_missing(series)}",
        f"  range   {values.min():.7g} to {values.max():.7g}"
        + ("" if series.is_meter else f", mean {values.mean():.5g}"),
    ]
    if unit and unit.base in ("kW", "kWh") and len(values) > 1:
        power = to_readings(series, "kW", "")
        energy_kwh = power.energy_kwh
        facts.append(f"  energy  {energy_kwh:,.1f} kWh, at up to {power.values.max():,.4g} kW")
    return facts


def _step(series: FileSeries) -> str:
    lengths_s = np.diff(series.start_s) if series.is_meter else series.end_s - series.start_s
    steps_s = np.unique(np.append(lengths_s[:1], lengths_s[1:][lengths_s[1:] != lengths_s[:-1]]))
    return "every " + " or ".join(map(_duration, steps_s)) if 0 < len(steps_s) <= 3 else "at irregular times"


def _duration(seconds: float) -> str:
    size, word = next(((size, word) for size, word in ((3600, "h"), (60, "min")) if seconds % size == 0), (1, "s"))
    return f"{seconds / size:g} {word}"


def _missing(series: FileSeries) -> str:
    gaps_s = series.start_s[1:] - series.end_s[:-1]
    if series.is_meter or not gaps_s.any():
        return ""
    count = np.count_nonzero(gaps_s)
    return f"; {_duration(round(gaps_s.sum()))} missing in {count:,} gap{'s' if count > 1 else ''}"

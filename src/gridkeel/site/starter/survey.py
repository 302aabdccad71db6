"""What some files hold that a site can use: load, the meter's import and export, PV, wind and prices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from gridkeel.errors import InputError
from gridkeel.readers.describe import columns_of
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text import words
from gridkeel.readers.text.words import says, words_of
from gridkeel.readers.values.duplicates import SeveralSeries
from gridkeel.readers.values.file_series import FileSeries

Role = Literal["load", "import", "export", "pv", "wind", "price", "export price", "unnamed"]

_MOST_COLUMNS = 60
_MOST_CHOICES = 6  # columns in which a value has to be picked
# The first that fits counts. A word fits if it starts with one of these.
_STEMS: dict[Role, tuple[str, ...]] = {
    "export": (
        "export",
        "inject",
        "einspeis",
        "lieferung",
        "received",
        "teruglever",
        "feedin",
        "b1",
        "b2",
        "immess",
        "sell",
    ),
    "import": (
        "import",
        "offtake",
        "afname",
        "bezug",
        "netzbezug",
        "delivered",
        "levering",
        "e1",
        "e2",
        "prelev",
        "soutir",
    ),
    "wind": ("wind",),
    "pv": ("pv", "solar", "photovolt", "produ", "generat", "erzeug", "ertrag", "yield", "opwek", "output"),
    "load": ("load", "last", "consum", "consom", "usage", "demand", "verbr", "forbr", "kulutus", "house"),
}
_NOT_POWER = words.vocabulary("cost costs kosten soc temp temperature voltage current dc battery angle direction speed")


@dataclass(frozen=True)
class Found:
    role: Role
    source: FileSource
    series: FileSeries
    assumed: tuple[str, ...] = ()
    is_simulated: bool = False


def survey(files: Files, file: str) -> list[Found]:
    """The usable series of a file, in the order of its columns."""
    found, problems = list[Found](), list[InputError]()
    source = FileSource(file=file)
    for column in columns_of(files, source)[:_MOST_COLUMNS]:
        try:
            found += _series_in(files, source.model_copy(update={"column": column}), ())
        except InputError as error:
            problems.append(error)
    if problems and not found:
        raise problems[0]
    table, times = files.timed_tables(source)[0]
    if any(each.role == "price" for each in found) and times.publisher.name:  # its megawatts are a whole region's
        return [each for each in found if each.role == "price"]
    is_about_pv = any(word.startswith("pv") for row in table.context for cell in row for word in words_of(cell))
    if is_about_pv and (times.publisher.name == "PVGIS" or times.columns.is_typical_year):
        return [replace(each, role="pv", is_simulated=True) for each in found if each.series.unit]
    return [each for each in found if each.series.unit or each.role != "unnamed" or len(found) <= 3]


def _series_in(files: Files, source: FileSource, assumed: tuple[str, ...]) -> Iterator[Found]:
    try:
        series = files.as_written(source)
    except SeveralSeries as several:
        if isinstance(source.where.get(several.column), list) and not source.duplicates:  # circuits that count at once
            yield from _series_in(files, source.model_copy(update={"duplicates": "sum"}), assumed)
            return
        if len(source.where) > _MOST_CHOICES or several.column in source.where:
            raise
        for choice, doubt in _choices(several):
            narrowed = source.model_copy(update={"where": {**source.where, several.column: choice}})
            yield from _series_in(files, narrowed, (*assumed, *doubt))
        return
    if role := _role(source, series):
        yield Found(role, source, series, assumed)


def _choices(several: SeveralSeries) -> list[tuple[str | list[str], list[str]]]:
    """Return the picks: registers go together by direction, and of anything else the first is taken."""
    by_role: dict[Role, list[str]] = {}
    for choice in several.choices:
        by_role.setdefault(_named_role(choice), []).append(choice)
    by_role.pop("unnamed", None)
    if len(by_role) > 1 and all(len(values) <= 3 for values in by_role.values()):
        return [(values if len(values) > 1 else values[0], []) for values in by_role.values()]
    first, *others = several.choices
    return [(first, [f"{several.column} is {first}; the file also has {', '.join(others[:12])}"])]


def _named_role(name: str) -> Role:
    named = words_of(name.replace("feed_in", "feedin").replace("feed-in", "feedin"))
    return next((role for role, stems in _STEMS.items() if any(word.startswith(stems) for word in named)), "unnamed")


def _role(source: FileSource, series: FileSeries) -> Role | None:
    picked = [values if isinstance(values, str) else values[0] for values in source.where.values()]
    role, base = _named_role(" ".join([series.column, *picked])), series.unit and series.unit.base
    if base == "currency/kWh" or (base is None and says(series.column, words.PRICE)):
        return "export price" if role == "export" else "price"
    return role if base in (None, "kW", "kWh") and not says(series.column, _NOT_POWER) else None

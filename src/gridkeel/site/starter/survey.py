"""The series in a user's file, each with what its name, its unit and its values say that it is."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.describe import columns_of
from gridkeel.readers.questions import SeveralTables, listed
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text import words
from gridkeel.readers.text.cells import text_of
from gridkeel.readers.text.units import unit_in
from gridkeel.readers.text.words import says, words_of
from gridkeel.readers.values.duplicates import SeveralSeries
from gridkeel.readers.values.file_series import FileSeries
from gridkeel.site.starter.dialogue import Dialogue, Role, names_of_file
from gridkeel.site.starter.found import Found, follows_the_sun
from gridkeel.site.starter.meanings import (
    SURELY_PRICE,
    is_appliance,
    named_role,
    other_thing,
    size_unit,
    without_register,
)

_MOST_COLUMNS = 60
_MOST_CHOICES = 24  # of one column's values, or of a file's tables
_MOST_PICKS = 6  # columns in which a value has to be picked
_RESERVES = words.vocabulary("fcr afrr mfrr reserve")
_PRICES = ("price", "export-price")


@dataclass
class Survey:
    """What one file holds. `left_out` has the names of the series that are of no use, by reason."""

    files: Files
    file: str
    dialogue: Dialogue
    found: list[Found] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    _problems: list[InputError] = field(default_factory=list)

    def run(self) -> "Survey":
        self._add_table(self.dialogue.keyed(FileSource(file=self.file), names_of_file(self.file)))
        if self._problems and not self.found:
            raise self._problems[0]
        if any(each.role == "price" for each in self.found):
            for each in [each for each in self.found if self._is_of_a_market(each)]:
                self.found.remove(each)
                self._leave(each.name, "is a whole market's, and not the site's")
        vague = [each for each in self.found if not (each.role or each.series.unit or each.series.is_meter)]
        kinds = {without_register(each.name) for each in self.found} | {n for ns in self.left_out.values() for n in ns}
        for each in vague if len(kinds) > 3 else []:
            self.found.remove(each)
            self._leave(each.name, "has neither a unit nor a name that says what it is")
        return self

    def _leave(self, name: str, reason: str) -> None:
        self.left_out.setdefault(reason, []).append(name)

    def _add_table(self, source: FileSource) -> None:
        try:
            for column in columns_of(self.files, source)[:_MOST_COLUMNS]:
                self._add_column(source.model_copy(update={"column": column}))
        except SeveralTables as several:
            if source.sheet or len(several.choices) > _MOST_CHOICES:
                raise
            for sheet in several.choices:
                self._add_table(source.model_copy(update={"sheet": sheet}))

    def _add_column(self, source: FileSource) -> None:
        if (
            (unit := unit_in(source.column or ""))
            and size_unit(source.column or "")
            and unit.base.startswith("currency")
        ):
            source = source.model_copy(update={"unit": source.unit or "kW"})  # `kw_per_kw` reads as a price
        try:
            for picked, series, assumed in self._series(self.dialogue.keyed(source, [source.column or ""]), ()):
                self._add(picked, series, assumed)
        except SeveralTables:
            raise
        except InputError as error:
            is_empty = "holds no numbers" in error.problems[0]
            if not is_empty and named_role(source.column or "") and not other_thing(source.column or ""):
                raise  # a site without it would be wrong
            self._problems.append(error)
            self._leave(source.column or "", "is empty" if is_empty else f"cannot be read ({error.problems[0]})")

    def _series(
        self, source: FileSource, assumed: tuple[str, ...]
    ) -> Iterator[tuple[FileSource, FileSeries, tuple[str, ...]]]:
        try:
            series = self.files.as_written(source, "currency/kWh" if says(source.column or "", SURELY_PRICE) else "")
        except SeveralSeries as several:
            if isinstance(source.where.get(several.column), list) and not source.duplicates:  # they count at once
                yield from self._series(source.model_copy(update={"duplicates": "sum"}), assumed)
                return
            if len(source.where) > _MOST_PICKS or several.column in source.where:
                raise
            for choice, doubt in self._picks(source, several):
                narrowed = source.model_copy(update={"where": {**source.where, several.column: choice}})
                names = [choice] if isinstance(choice, str) else choice
                try:
                    yield from self._series(self.dialogue.keyed(narrowed, names), (*assumed, *doubt))
                except InputError as error:
                    if "holds no numbers" not in error.problems[0]:
                        raise
                    self._leave(", ".join(names), "is empty")
        else:
            yield source, series, assumed

    def _picks(self, source: FileSource, several: SeveralSeries) -> list[tuple[str | list[str], list[str]]]:
        """Return the values to read. The registers of one direction go together; of a market's places, one is read."""
        given = [choice for choice in several.choices if self.dialogue.role_of([choice]) not in (None, "none")]
        is_named = any(map(named_role, several.choices))
        if self._holds_prices(source) or (len(several.choices) > _MOST_CHOICES and not is_named):
            first, flag = several.choices[0], f"{self.file}:where.{several.column}="
            question = f"{self.file}: which {several.column} is yours?"
            if given:
                return [(choice, []) for choice in given]
            choice = self.dialogue.ask(question, dict.fromkeys(several.choices, ""), "", first)
            doubt = f"{several.column} is {first}, of {listed(several.choices, 12)}; "
            doubt += f"--read {shlex.quote(flag)}… picks another"
            return [(choice, [] if self.dialogue.prompt else [doubt])]
        registers: dict[object, list[str]] = {}
        for choice in several.choices:
            role = named_role(choice)
            is_register = role in ("import", "export") and not self.dialogue.role_of([choice]) and "." not in choice
            if role or choice in given or len(several.choices) <= _MOST_CHOICES:
                registers.setdefault(without_register(choice) + str(role) if is_register else (choice,), []).append(
                    choice
                )
        return [(values if len(values) > 1 else values[0], []) for values in registers.values()]

    def _holds_prices(self, source: FileSource) -> bool:
        column, publisher = source.column or "", self.files.timed_tables(source)[0][1].publisher
        if (unit := unit_in(column)) and unit.base == "currency/kWh":
            return True
        return says(column, SURELY_PRICE) or any("/MWh" in each for each in publisher.units.values())

    def _add(self, source: FileSource, series: FileSeries, assumed: tuple[str, ...]) -> None:
        picks = [[values] if isinstance(values, str) else values for values in source.where.values()]
        table, times = self.files.timed_tables(source)[0]
        constants = [
            text_of(sample[0])
            for column in range(min(len(table.names), _MOST_COLUMNS))
            if table.kind(column) == "word" and len(set((sample := table.sample(column)).tolist())) == 1
        ]
        sensors = constants[:1] if times.publisher.logs_changes and not picks else []
        own = [*(values[0] for values in picks), *sensors, *filter(None, [source.sheet])]
        is_alone = len(columns_of(self.files, source.model_copy(update={"column": None}))) == 1
        name = series.column
        if own and is_alone and (self.dialogue.role_of(own) or not self._holds_prices(source)):
            name = " + ".join(picks[-1]) if picks else own[0]
        elif picks and not self._holds_prices(source):
            name = f"{' + '.join(picks[-1])} {name}"
        if (keyed := self.dialogue.keyed(source, [name, *own])).model_dump() != source.model_dump():
            source, series = keyed, self.files.as_written(keyed)
        found = Found(name, None, source, series, assumed)
        given = self.dialogue.role_of([name, *own, series.column, *names_of_file(self.file)])
        if given:
            if given == "none":
                return self._leave(name, "is not wanted")
            return self.found.append(replace(found, role=given, is_chosen=True))
        if series.unit and series.unit.base not in ("kW", "kWh", "currency/kWh"):
            return self._leave(name, f"is no power, energy or price, but in {series.unit.text}")
        if says(series.column, _RESERVES):
            return self._leave(name, "is of a market for reserves")
        about = " ".join([series.column, *own])
        role = self._role(found, about, [*constants, *table.sheets[:1]])
        is_about_pv = any(word.startswith("pv") for row in table.context for cell in row for word in words_of(cell))
        if role not in _PRICES and (reason := other_thing(about)):
            self._leave(name, reason)
        elif role == "none":
            self._leave(name, "is a battery's, without a direction")
        elif len(series.values) < 2:
            self._leave(name, "has only one value")
        elif is_about_pv and (times.publisher.name == "PVGIS" or times.columns.is_typical_year):
            if series.unit:
                return self.found.append(replace(found, role="pv", is_simulated=True))
            self._leave(name, "is no power, energy or price")
        else:
            self.found.append(replace(found, role=role))
        return None

    def _role(self, found: Found, about: str, around: list[str]) -> Role | None:
        """Return the role: by unit, then by name, then by the labels around it and the file's name, then by values."""
        series, stem = found.series, Path(self.file).name.partition(".")[0]
        role = named_role(about)
        if _is_price(series, f"{about} {stem if role is None else ''}"):
            return "export-price" if role == "export" or (not role and named_role(stem) == "export") else "price"
        if is_appliance(about):
            return None
        if role in (None, "load") and re.fullmatch(r"\D+[34]", series.column) and self._has_four_registers(found):
            return "export"
        role = role or next(filter(None, map(named_role, around)), None)
        if role is None and len(series.values) > 2 and not other_thing(about):
            by_file = named_role(stem)
            if follows_the_sun(found, self.files.timezone or "UTC"):
                return by_file if by_file == "export" else "pv"
            # A file of a home with PV is often called `solar`, whichever of its series it holds.
            role = by_file if by_file not in ("pv", "none") or found.step_s > 2 * 3600 else None
        return role

    def _has_four_registers(self, found: Found) -> bool:
        """Whether it is a Dutch meter's: two tariffs of import, then two of export."""
        names = self.files.timed_tables(found.source)[0][0].names
        stem = found.series.column[:-1]
        is_dutch = any(re.search("ean|meternummer", name, re.IGNORECASE) for name in names)
        return is_dutch and [f"{stem}{number}" in names for number in range(1, 6)] == [True] * 4 + [False]

    def _is_of_a_market(self, found: Found) -> bool:
        unit, publisher = found.series.unit, self.files.timed_tables(found.source)[0][1].publisher
        is_large = unit is not None and unit.factor >= 1000 and found.role is None
        is_published = any("MWh" in each for each in publisher.units.values())
        return found.role not in _PRICES and not found.is_chosen and (is_large or is_published)


def _is_price(series: FileSeries, name: str) -> bool:
    """Whether it is a price. `Tariff` or `rate` may also name a meter's register, which is zero half of the time."""
    if series.unit:
        return series.unit.base == "currency/kWh"
    if says(name, SURELY_PRICE):
        return True
    is_register = says(name, words.ENERGY | words.METER | {"electricity"}) or np.mean(series.values == 0) > 0.2
    return says(name, words.PRICE) and not series.is_meter and not is_register

"""Which of the series that were found a first site file uses for each role, and why it leaves out the others."""

import re
import shlex
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import combinations, takewhile

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.questions import listed
from gridkeel.readers.source import Files
from gridkeel.site.starter.dialogue import Dialogue, Role
from gridkeel.site.starter.found import Found, is_sum_of
from gridkeel.site.starter.meanings import is_appliance, is_total, without_register
from gridkeel.site.starter.units import Units

_MOST_COMPARED = 8  # series, each with each
_ORDER: tuple[Role, ...] = ("load", "import", "net", "export", "pv", "wind", "charge", "discharge")
_PRICES: tuple[Role, ...] = ("price", "export-price")


@dataclass
class Casting:
    """For each role, the series that add up to it."""

    files: Files
    dialogue: Dialogue
    roles: dict[Role, list[Found]] = field(default_factory=dict)
    left_out: list[tuple[str, str, str]] = field(default_factory=list)  # file, name, reason

    def cast(self, found: list[Found]) -> None:
        found, self._units = self._with_unnamed(self._joined(found)), Units(self.files, self.dialogue)
        for role in (*_ORDER, *_PRICES):
            if rivals := [each for each in found if each.role == role]:
                self.roles[role] = self._price(rivals) if role in _PRICES else self._parts(rivals)
        self._drop_other_periods()

    def leave(self, found: list[Found], reason: str) -> None:
        self.left_out += [(each.file, each.name, reason) for each in found]

    def _joined(self, found: list[Found]) -> list[Found]:
        """Join the same series of several files, such as one for each month."""
        alike: dict[object, list[Found]] = {}
        for each in found:
            alike.setdefault((each.name, each.role, repr(each.source.model_dump(exclude={"file"}))), []).append(each)
        joined = []
        for first, *others in alike.values():
            try:
                names = list(dict.fromkeys(each.file for each in [first, *others]))
                joined += [first.read_again(self.files, file=names)] if len(names) > 1 else [first, *others]
            except InputError:  # they have other values for the same times
                joined += [first, *others]
        return joined

    def _with_unnamed(self, found: list[Found]) -> list[Found]:
        """What nothing names is the meter, unless something else is. Its values say whether it runs both ways."""
        named, unnamed = [each for each in found if each.role], [each for each in found if not each.role]
        made = {each.file: each for each in named if each.role == "pv"}
        for each in [
            each for each in unnamed if each.file in made and each.step_s > 23 * 3600 > made[each.file].step_s
        ]:
            unnamed.remove(each)
            self.leave([each], f"is taken for the daily total of '{made[each.file].name}'")
        parts = [each for each in unnamed if is_appliance(each.name)]
        unnamed = [each for each in unnamed if each not in parts]
        meters = [each for each in named if each.role in ("load", "import", "net")]
        if meters or unnamed:
            self.leave(parts, "is taken to be a part of the load, and counted there")
        else:
            unnamed = parts
        if meters:
            readings = [each for each in unnamed if each.series.is_meter and each.file in {m.file for m in meters}]
            self.leave(readings, "is a running total beside the energy of each interval")
            self.leave(
                [each for each in unnamed if each not in readings], "does not say what it is; --use NAME=ROLE does"
            )
            return named
        stated = [each for each in unnamed if each.series.unit] or unnamed
        self.leave(
            [each for each in unnamed if each not in stated], "has neither a unit nor a name that says what it is"
        )
        role: Role = "import" if any(each.role == "export" for each in named) else "load"
        return named + [replace(each, role=role).assuming(f"'{each.name}' is what the site takes") for each in stated]

    def _parts(self, rivals: list[Found]) -> list[Found]:
        """Return the series that together are the role: each flow once, and never a total beside its parts."""
        if chosen := [each for each in rivals if each.is_chosen]:
            self.leave([each for each in rivals if not each.is_chosen], f"is not the {chosen[0].role} that was chosen")
            return [self._units.settled(each) for each in chosen]
        idle = [each for each in rivals if _counts_nothing(each)]
        if len(idle) < len(rivals) or rivals[0].role not in ("load", "import"):
            self.leave(idle, "counts nothing")
            if not (rivals := [each for each in rivals if each not in idle]):
                return []
        if len(rivals) <= _MOST_COMPARED:
            rivals = self._without_repeats([self._units.settled(each) for each in rivals])
        first, *others = rivals
        if not others:
            return rivals
        totals = [each for each in rivals if is_total(each.name)]
        if len(totals) == 1 and all(each.file == totals[0].file for each in rivals):
            self.leave([each for each in rivals if each not in totals], f"is taken to be a part of '{totals[0].name}'")
            return [self._units.settled(totals[0])]
        finest = [each for each in rivals if each.step_s < 2 * min(rival.step_s for rival in rivals)]
        if first.role == "pv" and len({each.file for each in rivals}) == len(rivals):
            return [first.assuming("each PV file is another plant; --use FILE=none leaves one out"), *others]
        self.leave([each for each in rivals if each not in finest], f"is coarser than '{finest[0].name}'")
        kinds = {without_register(each.name) for each in finest}
        are_apart = len({each.name for each in finest}) == len(finest)
        if len(finest) == 1 or (len(kinds) == 1 and are_apart and len(finest) <= 4 and not _are_sites(finest)):
            return [self._units.settled(each) for each in finest]
        return self._one_of(finest, may_add=True)

    def _without_repeats(self, rivals: list[Found]) -> list[Found]:
        kept: list[Found] = []
        for each in sorted(rivals, key=lambda each: (round(np.log2(each.step_s)), each.series.is_meter)):
            if same := next((other for other in kept if _repeats(each, [other])), None):
                self.leave([each], f"is the same as '{same.name}'")
            else:
                kept.append(each)
        kept.sort(key=rivals.index)
        for total in list(kept) if len(kept) > 2 else []:
            others = [each for each in kept if each is not total]
            subsets = (list(some) for size in range(len(others), 1, -1) for some in combinations(others, size))
            if total in kept and (parts := next((some for some in subsets if _repeats(total, some)), None)):
                self.leave(parts, f"is a part of '{total.name}'")
                kept = [each for each in kept if each not in parts]
        return kept

    def _price(self, rivals: list[Found]) -> list[Found]:
        ours = [each for each in rivals if each.is_chosen] or [
            each for each in rivals if each.series.unit and self.files.currency in each.series.unit.currencies
        ]
        self.leave([each for each in rivals if ours and each not in ours], f"is not the price in {self.files.currency}")
        return self._one_of(ours or rivals, may_add=False)

    def _one_of(self, rivals: list[Found], *, may_add: bool) -> list[Found]:
        """Ask which is meant. The default is the first, or the one that is named like the load."""
        role, load = rivals[0].role, (self.roles.get("load") or rivals)[0]
        best = max(rivals, key=lambda each: _letters_in_common(each.name, load.name)) if may_add else rivals[0]
        are_apart = len({each.name for each in rivals}) == len(rivals)
        names = {each.name if are_apart else each.file: each for each in rivals}
        default = best.name if are_apart else best.file
        if len(rivals) > 1:
            choices = dict.fromkeys(names, "") | ({"all": "their sum"} if may_add else {})
            choice = self.dialogue.ask(f"Which of these is the site's {role}?", choices, "", default)
            if choice not in names:
                return [self._units.settled(each) for each in rivals]
            best = names[choice]
            self.leave([each for each in rivals if each is not best], f"is another {role} than '{choice}'")
        if len(rivals) > 1 and not self.dialogue.prompt:
            other = shlex.quote(f"{next(name for name in names if name != default)}={role}")
            best = best.assuming(f"'{default}' is the {role}, of {listed(list(names), 8)}; --use {other} picks another")
        return [self._units.settled(best)]

    def _drop_other_periods(self) -> None:
        """Keep the series that share a period, as a backtest needs. A typical year is moved there."""
        main, zone = next((parts[0] for parts in self.roles.values() if parts), None), self.files.timezone or "UTC"
        for role, parts in list(self.roles.items()) if main else []:
            assert main
            kept = []
            for found in parts:
                if found.is_simulated and found is not main and np.ptp(found.series.start_s) < 366 * 86_400:
                    year = datetime.fromtimestamp(np.median(main.series.start_s), UTC).year
                    found = found.read_again(self.files, year=year)
                if found.series.start_s[0] >= main.series.end_s[-1] or found.series.end_s[-1] <= main.series.start_s[0]:
                    self.leave([found], f"covers {found.period(zone)}, but {main.file} {main.period(zone)}")
                else:
                    kept.append(found)
            self.roles[role] = kept
        self.roles = {role: parts for role, parts in self.roles.items() if parts}


def _repeats(total: Found, parts: list[Found]) -> bool:
    """Whether `total` counts what `parts` do. Phases or strings of one meter may be equal by chance."""
    kinds = {(each.file, each.step_s, without_register(each.name), is_total(each.name)) for each in [total, *parts]}
    is_numbered_alike = len(kinds) == 1 and all(re.search(r"\d", each.name) for each in [total, *parts])
    return not is_numbered_alike and is_sum_of(total, parts)


def _counts_nothing(found: Found) -> bool:
    values = found.series.values
    return not np.ptp(values) and (found.series.is_meter or not values[0])


def _letters_in_common(name: str, other: str) -> int:
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], zip(name, other, strict=False)))


def _are_sites(rivals: list[Found]) -> bool:
    """Whether numbered columns are so many homes or meters, and not the registers of one."""
    words = ("home", "house", "site", "building", "customer", "flat")
    return any(word in rivals[0].name.lower() for word in words) and "tariff" not in rivals[0].name.lower()

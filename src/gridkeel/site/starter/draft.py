"""From a user's files to a first site file that loads, and an account of what was understood."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

from gridkeel.errors import InputError
from gridkeel.readers.describe import flow_yaml
from gridkeel.readers.questions import listed
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text.zones import zone_named
from gridkeel.site.coverage import period, recorded
from gridkeel.site.document import Document
from gridkeel.site.load import site_from
from gridkeel.site.site import Site
from gridkeel.site.starter.account import doubts, figures
from gridkeel.site.starter.balance import balance
from gridkeel.site.starter.dialogue import Dialogue, names_of_file
from gridkeel.site.starter.found import Found
from gridkeel.site.starter.other_files import Sessions, is_urdb, sessions_in
from gridkeel.site.starter.page import SiteText, battery_kwh, step_minutes
from gridkeel.site.starter.providers import Position, offer_providers
from gridkeel.site.starter.roles import Casting
from gridkeel.site.starter.survey import Survey
from gridkeel.site.starter.zone import currency_in, guess_zone, site_zone
from gridkeel.site.yaml_text import parse_yaml

_KEYS_OF_SESSIONS = {"timezone", "date_order", "unit"}


@dataclass(frozen=True)
class Starter:
    """A site file's text, and what to tell its owner. `command` is the next one to run, without the site file."""

    text: str
    found: list[str]
    assumed: list[str]
    notes: list[str]
    figures: list[tuple[str, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    command: tuple[str, ...] = ("plan",)
    providers: list[str] = field(default_factory=list)


def draft_site(
    data_files: Sequence[str],
    site_file: Path,
    timezone: str | None = None,
    currency: str | None = None,
    dialogue: Dialogue | None = None,
    position: Position | None = None,
) -> Starter:
    """The text for `site_file`, which has been loaded once to be sure of it. Nothing is written."""
    draft = _Draft(list(dict.fromkeys(data_files)), site_file, timezone, currency, dialogue or Dialogue())
    return draft.starter(position)


class _Draft:
    def __init__(
        self, names: list[str], site_file: Path, timezone: str | None, currency: str | None, dialogue: Dialogue
    ) -> None:
        self.site_file, self.dialogue, self.is_example = site_file, dialogue, not names
        self.left_out = [f"{name} is not wanted" for name in names if dialogue.role_of(names_of_file(name)) == "none"]
        names = [name for name in names if dialogue.role_of(names_of_file(name)) != "none"]
        tariffs = [name for name in names if is_urdb(name)]
        self.urdb = tariffs[0] if tariffs else None
        self.left_out += [f"{name} is a second tariff, beside {self.urdb}" for name in tariffs[1:]]
        sources = [dialogue.keyed(FileSource(file=name), names_of_file(name)) for name in names if name not in tariffs]
        self.files = Files(Path(), None, "")
        self.zone, self.zone_grounds = (site_zone(timezone), "") if timezone else self._guessed_zone(sources)
        self.files = self.files.in_zone(self.zone)
        self.sessions: Sessions | None = None
        found = [each for source in sources for each in self._survey(source)]
        dialogue.refuse_unknown_names()
        self.is_currency_known = self._settle_currency(currency, found)
        self.casting = Casting(self.files, dialogue)
        self.casting.cast(found)
        if self.urdb:
            self.casting.leave(self.casting.roles.pop("price", []), f"is not needed beside the tariff in {self.urdb}")
        self.sums = balance(self.casting)
        self._place_sessions()
        self.battery_kwh = 100.0 if self.casting.roles and not self.sessions else 10.0
        if main := next(iter(self.sums.values()), None):
            power = self.files.read(main.source, "kW") if len(main.terms) > 1 else main.terms[0][1].power
            self.battery_kwh = battery_kwh(power, main.scale)

    def _guessed_zone(self, sources: list[FileSource]) -> tuple[str, str]:
        zone, grounds = guess_zone(sources, self.files, is_american=bool(self.urdb))
        if self.dialogue.prompt and sources and not grounds.startswith("it has"):
            return site_zone(self.dialogue.ask("Which time zone is the site in?", {}, "", zone)), ""
        return zone, grounds

    def _survey(self, source: FileSource) -> list[Found]:
        file = str(source.file)
        keys = source.model_dump(include=_KEYS_OF_SESSIONS, exclude_defaults=True)
        if not self.dialogue.role_of(names_of_file(file)) and (sessions := sessions_in(self.files, file, **keys)):
            self.left_out += [f"{file} is a second list of charging sessions"] * bool(self.sessions)
            self.sessions = self.sessions or sessions
            return []
        survey = Survey(self.files, file, self.dialogue).run()
        self.left_out += [_reason(file, names, reason) for reason, names in survey.left_out.items()]
        return survey.found

    def _settle_currency(self, given: str | None, found: list[Found]) -> bool:
        stated = [each.series.unit.currencies for each in found if each.series.unit and each.series.unit.currencies]
        usual = "USD" if self.urdb else currency_in(self.zone)
        is_usual = self.urdb or not stated or any(usual in currencies for currencies in stated)
        self.files.currency = given.upper() if given else usual if is_usual else stated[0][0]
        return bool(given or self.urdb or any(len(currencies) == 1 for currencies in stated))

    def _place_sessions(self) -> None:
        """Leave out charging that the load holds already, or that is of another time."""
        if not self.sessions or "load" not in self.sums:
            return
        inside = self.sessions.are_inside(self.sums["load"].terms[0][1].power)
        if inside is not False:
            reason = (
                "has charging that the meter holds already, which would count twice. To plan it, subtract the "
                f"charger's own series with `minus`, and add a car_park with visits: {flow_yaml(self.sessions.keys)}"
            )
            self.left_out.append(
                f"{self.sessions.keys['file']} {reason if inside else 'is of another time than the load'}"
            )
            self.sessions = None

    def starter(self, position: Position | None) -> Starter:
        by_reason: dict[tuple[str, str], list[str]] = {}
        for file, name, reason in self.casting.left_out:
            by_reason.setdefault((file, reason), []).append(name)
        left_out = [*self.left_out, *(_reason(file, names, reason) for (file, reason), names in by_reason.items())]
        roles = self.casting.roles
        if not (self.is_example or roles or self.sessions or self.urdb):
            advice = "No file has a load, generation or price. Give a meter's file, or name a column: --use NAME=load"
            raise InputError(*(f"{reason}." for reason in left_out), advice)
        text = "\n".join(self._text(None, left_out).lines)
        site = site_from(Document(parse_yaml(text, str(self.site_file))[0], str(self.site_file), Path()), self.files)
        page = self._text(self.site_file.resolve().parent, left_out)
        providers = offer_providers(page.lines, self.zone, self.files.currency, position)
        found = [f"{role}: {each.place}, {each.period(self.zone)}" for role, parts in roles.items() for each in parts]
        found += [f"tariff: {self.urdb}"] if self.urdb else []
        if sessions := self.sessions:
            amount = f"{len(sessions.energy_kwh):,} sessions, {sessions.energy_kwh.sum():,.0f} kWh"
            found += [f"charging: {sessions.keys['file']}, {amount}"]
        is_doubt = re.compile(r"(assets|tariff)\.\S+: ").match
        notes = [*(f"left out: {reason}." for reason in left_out), *(note for note in site.notes if not is_doubt(note))]
        return Starter(
            "\n".join(page.lines) + "\n",
            found,
            page.assumed,
            notes,
            figures(site, self.sums, roles),
            [*doubts(self.files, self.sums), *filter(is_doubt, site.notes)],
            self._command(site),
            providers,
        )

    def _text(self, folder: Path | None, left_out: list[str]) -> SiteText:
        page, roles, currency = SiteText(self.files.currency, folder), self.casting.roles, self.files.currency
        page.comment("A gridkeel site. Check each line that is marked ASSUMED: the results are only as good as those.")
        page.comment(*(f"Left out: {reason}." for reason in left_out))
        name = self.site_file.resolve().parent.name if self.site_file.stem == "site" else self.site_file.stem
        page.key("name", flow_yaml(name[:100] or "site"))
        grounds = [f"the zone is {self.zone}: {self.zone_grounds}; --timezone sets it"] if self.zone_grounds else []
        page.key("timezone", self.zone, *grounds)
        guessed = [] if self.is_currency_known else [f"money is in {currency}; --currency sets it"]
        page.key("currency", flow_yaml(currency), *guessed)
        page.key("step", f"{step_minutes(each for parts in roles.values() for each in parts)}min")
        page.write_assets(self.sums, self.sessions, is_example=not (roles or self.sessions))
        page.write_battery(self.battery_kwh)
        page.write_tariff(roles, self.urdb, has_load=bool("load" in self.sums or self.sessions))
        return page

    def _command(self, site: Site) -> tuple[str, ...]:
        if recorded(site):
            try:
                period(site, None, None)
            except InputError:
                return ("check",)
            return ("backtest",)
        if not self.sessions:
            return ("plan",)
        last = datetime.fromtimestamp(self.sessions.arrive_s.max(), zone_named(self.zone)).date()
        return ("backtest", "--from", str(last - timedelta(days=27)), "--to", str(last + timedelta(days=1)))


def _reason(file: str, names: list[str], reason: str) -> str:
    quoted = [f"'{name}'" for name in dict.fromkeys(names)]
    return f"{file}, {'each of ' * (len(quoted) > 1)}{listed(quoted, 6)} {reason}"

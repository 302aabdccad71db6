"""A first site file: what some data files hold, and marked guesses for all the rest."""

import os
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridkeel.errors import InputError, printable
from gridkeel.readers.describe import flow_yaml, site_keys
from gridkeel.readers.source import Files
from gridkeel.readers.text.zones import zone_named
from gridkeel.site.starter.roles import cast, period
from gridkeel.site.starter.survey import Found, Role, survey
from gridkeel.site.starter.zone import CURRENCY_IN, guess_zone

_ASSETS: dict[Role, str] = {"load": "building", "pv": "roof", "wind": "turbine"}
_ROUGH_UNITS_PER_EUR = {"SEK": 10, "NOK": 10, "DKK": 7, "PLN": 4, "CZK": 25, "ZAR": 20, "INR": 50, "JPY": 150}
_EXAMPLE_LOAD = '{daily: {"00:00": 0.4, "06:00": 1.0, "09:00": 0.6, "17:00": 1.8, "22:00": 0.5}}'


@dataclass(frozen=True)
class Starter:
    text: str
    found: list[str]
    assumed: list[str]
    notes: list[str]


def draft_site(data_files: Sequence[str], site_file: Path, timezone: str | None = None) -> Starter:
    """The text for `site_file`. Nothing is written."""
    if timezone and not hasattr(zone_named(timezone), "key") and timezone != "UTC":
        raise InputError(f"--timezone {timezone}: a site needs a named zone, such as Europe/Berlin.")
    zone, grounds = (timezone, "") if timezone else guess_zone(data_files)
    files = Files(Path(), zone, CURRENCY_IN.get(zone, "USD" if zone.startswith("America/") else "EUR"))
    found = [each for file in data_files for each in survey(files, file)]
    stated = [each.series.unit.currencies for each in found if each.series.unit and each.series.unit.currencies]
    if stated and not any(files.currency in currencies for currencies in stated):
        files.currency = stated[0][0]
    roles, left_out = cast(files, found)
    used = {str(each.source.file) for each in found}
    left_out += [f"{file} holds no load, generation or price" for file in data_files if file not in used]
    page = _Page(files, roles, site_file.resolve().parent)
    page.comment("A gridkeel site. Check each line that is marked ASSUMED: the results are only as good as those.")
    page.comment(*(f"Left out: {reason}." for reason in left_out))
    page.key("name", flow_yaml(page.folder.name[:100] if site_file.stem == "site" else site_file.stem[:100]))
    page.key("timezone", zone, *([f"the zone is {zone}: {grounds}"] if grounds else []))
    page.key("currency", files.currency, *([] if stated else [f"money is in {files.currency}"]))
    page.key("step", f"{_step_minutes(roles.values())}min")
    page.write_assets()
    page.write_tariff()
    notes = [
        *(f"left out: {reason}." for reason in left_out),
        *(n for each in roles.values() for n in each.series.notes),
    ]
    summary = [f"{role}: {each.series.place}, {period(each)}" for role, each in roles.items()]
    return Starter("\n".join(page.lines) + "\n", summary, page.assumed, list(dict.fromkeys(notes)))


def _step_minutes(used: Iterable[Found]) -> int:
    """Return a step as fine as the data, between a quarter of an hour and an hour."""
    gaps_s = [np.median(np.diff(each.series.start_s)) for each in used if len(each.series.start_s) > 1]
    return next((minutes for minutes in (60, 30) if minutes * 60 <= min(gaps_s, default=0)), 15)


class _Page:
    def __init__(self, files: Files, roles: dict[Role, Found], folder: Path) -> None:
        self.files, self.roles, self.folder = files, roles, folder
        self.lines: list[str] = []
        self.assumed: list[str] = []
        self.money = _ROUGH_UNITS_PER_EUR.get(files.currency, 1)

    def comment(self, *texts: str, indent: str = "") -> None:
        for text in texts:
            self.lines += [f"{indent}# {line}" for line in textwrap.wrap(printable(text), 116 - len(indent))]

    def key(self, key: str, value: object = "", *assumed: str) -> None:
        """A line whose key carries its indent, below what is assumed about it."""
        self.assumed += assumed
        self.comment(*(f"ASSUMED: {text}." for text in assumed), indent=key[: len(key) - len(key.lstrip())])
        self.lines.append(f"{key}: {value}".rstrip())

    def series(self, key: str, found: Found, *assumed: str, **more: object) -> None:
        self.key(key, flow_yaml(self._relative(site_keys(found.source)) | more), *found.assumed, *assumed)

    def write_assets(self) -> None:
        self.lines.append("")
        self.key("assets")
        for role, name in _ASSETS.items():
            if role in self.roles or (role == "load" and not self.roles):
                self.key(f"  {name}")
                self.key("    type", role)
                if role in self.roles:
                    self.series("    measured_kw", self.roles[role])
                else:
                    self.key("    measured_kw", _EXAMPLE_LOAD, "a home's day. Use your own: {file: meter.csv}")
        capacity_kwh = self._battery_kwh()
        self.key("  battery", "", f"a battery of {capacity_kwh:g} kWh and {capacity_kwh / 2:g} kW")
        self.key("    type", "battery")
        self.key("    capacity_kwh", f"{capacity_kwh:g}")
        self.key("    max_charge_kw", f"{capacity_kwh / 2:g}")
        self.key("    max_discharge_kw", f"{capacity_kwh / 2:g}")
        self.key("    charge_efficiency", 0.95)
        self.key("    discharge_efficiency", 0.95)
        self.key("    min_soc", 0.1)
        self.key("    wear_cost_per_kwh", f"{0.02 * self.money:g}")

    def write_tariff(self) -> None:
        self.lines += [
            "",
            "# grid: {max_import_kw: 50, max_export_kw: 50}  # the connection's limits, if they bind",
            "",
        ]
        self.key("tariff")
        price, export_price = self.roles.get("price"), self.roles.get("export price")
        unit = price and (price.source.unit or (price.series.unit and price.series.unit.text))
        is_wholesale = bool(unit) and "mw" in str(unit).lower()
        fees, night, day, paid = (round(eur * self.money, 2) for eur in (0.12, 0.2, 0.3, 0.06))
        if price and is_wholesale and "load" in self.roles:
            self.series("  import_price_per_kwh", price, f"fees and taxes add {fees:g} to each kWh", add=fees)
        elif price:
            self.series("  import_price_per_kwh", price, "this price includes all fees and taxes")
        else:
            daily = flow_yaml({"daily": {"00:00": night, "06:00": day, "22:00": night}})
            self.key("  import_price_per_kwh", daily, f"a kWh costs {day:g} by day and {night:g} by night")
        if export_price:
            self.series("  export_price_per_kwh", export_price)
        elif price and is_wholesale:
            wholesale = Found(price.role, price.source, price.series)
            self.series("  export_price_per_kwh", wholesale, "export earns the wholesale price")
        else:
            self.key("  export_price_per_kwh", paid, f"export earns {paid:g} for each kWh")
        self.comment(
            f"peak_charges: [{{price_per_kw: {8 * self.money}, per: month}}]  # if your bill has one", indent="  "
        )

    def _battery_kwh(self) -> float:
        """Return about eight hours of the mean load or, without one, of the mean generation."""
        found = next((self.roles[role] for role in _ASSETS if role in self.roles), None)
        if found is None:
            return 100 if self.roles else 10
        power = self.files.read(found.source, "kW")
        mean_kw = np.average(np.abs(power.values), weights=power.end_s - power.start_s)
        return max(2.0, float(round(float(f"{8 * mean_kw:.2g}"))))

    def _relative(self, keys: Any) -> Any:
        """The keys, with each file as seen from the site file."""
        if isinstance(keys, list):
            return self._relative(keys[0]) if len(keys) == 1 else [self._relative(each) for each in keys]
        if not isinstance(keys, dict):
            return keys
        moved = {key: self._relative(value) if key in ("plus", "minus") else value for key, value in keys.items()}
        if files := keys.get("file"):
            moved["file"] = self._path(files) if isinstance(files, str) else [self._path(file) for file in files]
        return moved

    def _path(self, file: str) -> str:
        path = Path(file).expanduser()
        path = path.parent.resolve() / path.name
        is_near = path.is_relative_to(self.folder.parent) and self.folder.parent != Path(self.folder.anchor)
        return (
            Path(os.path.relpath(path, self.folder)) if is_near or path.is_relative_to(self.folder) else path
        ).as_posix()

"""The text of a first site file: what some data files hold, and marked guesses for all the rest."""

import os
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridkeel.errors import printable
from gridkeel.readers.describe import flow_yaml, site_keys
from gridkeel.site.starter.balance import Sum
from gridkeel.site.starter.dialogue import Role
from gridkeel.site.starter.found import Found, hours_of
from gridkeel.site.starter.other_files import Sessions
from gridkeel.timeseries.resampling import Readings

_ASSETS: dict[Role, str] = {"load": "building", "pv": "roof", "wind": "turbine"}
_ROUGH_UNITS_PER_EUR = {"SEK": 10, "NOK": 10, "DKK": 7, "PLN": 4, "CZK": 25, "ZAR": 20, "INR": 50, "JPY": 150}
_EXAMPLE_LOAD = '{daily: {"00:00": 0.4, "06:00": 1.0, "09:00": 0.6, "17:00": 1.8, "22:00": 0.5}}'


def step_minutes(used: Iterable[Found]) -> int:
    """Return a step as fine as the data, between a quarter of an hour and an hour."""
    finest_s = min((each.step_s for each in used), default=0)
    return next((minutes for minutes in (60, 30) if minutes * 60 <= finest_s), 15)


class SiteText:
    """Lines of YAML. Files are named as seen from `folder` or, without one, as they were given."""

    def __init__(self, currency: str, folder: Path | None) -> None:
        self.folder = folder
        self.lines: list[str] = []
        self.assumed: list[str] = []
        self.money = _ROUGH_UNITS_PER_EUR.get(currency, 1)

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

    def write_assets(self, sums: dict[Role, Sum], sessions: Sessions | None, *, is_example: bool) -> None:
        self.lines.append("")
        self.key("assets")
        for role, name in _ASSETS.items():
            if role in sums or (role == "load" and is_example):
                self.key(f"  {name}")
                self.key("    type", role)
                if role in sums:
                    self.key("    measured_kw", flow_yaml(self._relative(sums[role].keys)), *sums[role].assumptions)
                else:
                    self.key("    measured_kw", _EXAMPLE_LOAD, "a home's day. Use your own: {file: meter.csv}")
        if sessions:
            self.key("  chargers")
            self.key("    type", "car_park")
            self.key("    max_charge_kw", sessions.charger_kw, f"a car charges with up to {sessions.charger_kw:g} kW")
            self.key("    visits", flow_yaml(self._relative(sessions.keys)))

    def write_battery(self, capacity_kwh: float) -> None:
        self.key("  battery", "", f"a battery of {capacity_kwh:g} kWh and {capacity_kwh / 2:g} kW")
        self.key("    type", "battery")
        self.key("    capacity_kwh", f"{capacity_kwh:g}")
        self.key("    max_charge_kw", f"{capacity_kwh / 2:g}")
        self.key("    max_discharge_kw", f"{capacity_kwh / 2:g}")
        self.key("    charge_efficiency", 0.95)
        self.key("    discharge_efficiency", 0.95)
        self.key("    min_soc", 0.1)
        self.key("    wear_cost_per_kwh", f"{0.02 * self.money:g}")

    def write_tariff(self, roles: dict[Role, list[Found]], urdb: str | None, *, has_load: bool) -> None:
        self.lines += [
            "",
            "# grid: {max_import_kw: 50, max_export_kw: 50}  # the connection's limits, if they bind",
            "",
        ]
        self.key("tariff")
        price, export_price = (roles[role][0] if role in roles else None for role in ("price", "export-price"))
        if urdb:
            self.key("  urdb", flow_yaml(self._relative({"file": urdb})))
            if export_price:
                self.series("  export_price_per_kwh", export_price)
            return
        unit = price and (price.source.unit or (price.series.unit and price.series.unit.text))
        is_wholesale = bool(unit) and "mw" in str(unit).lower()
        fees, night, day, paid = (round(eur * self.money, 2) for eur in (0.12, 0.2, 0.3, 0.06))
        if price and is_wholesale and has_load:
            self.series("  import_price_per_kwh", price, f"fees and taxes add {fees:g} to each kWh", add=fees)
        elif price:
            self.series("  import_price_per_kwh", price, "this price includes all fees and taxes")
        else:
            daily = flow_yaml({"daily": {"00:00": night, "06:00": day, "22:00": night}})
            self.key("  import_price_per_kwh", daily, f"a kWh costs {day:g} by day and {night:g} by night")
        if export_price:
            self.series("  export_price_per_kwh", export_price)
        elif price and is_wholesale:
            self.series("  export_price_per_kwh", replace(price, assumed=()), "export earns the wholesale price")
        else:
            self.key("  export_price_per_kwh", paid, f"export earns {paid:g} for each kWh")
        self.comment(
            f"peak_charges: [{{price_per_kw: {8 * self.money}, per: month}}]  # if your bill has one", indent="  "
        )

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
        if self.folder is None:
            return file
        path = Path(file).expanduser()
        path = path.parent.resolve() / path.name
        is_near = path.is_relative_to(self.folder.parent) and self.folder.parent != Path(self.folder.anchor)
        return (
            Path(os.path.relpath(path, self.folder)) if is_near or path.is_relative_to(self.folder) else path
        ).as_posix()


def battery_kwh(main: Readings, scale: float) -> float:
    """Return about eight hours of the mean size of a power."""
    mean_kw = abs(scale) * replace(main, values=np.abs(main.values)).energy_kwh / hours_of(main)
    return max(2.0, float(round(float(f"{8 * mean_kw:.2g}"))))

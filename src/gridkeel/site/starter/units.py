"""The unit of a series whose file names none."""

import shlex

import numpy as np

from gridkeel.readers.source import Files
from gridkeel.readers.text import words
from gridkeel.readers.text.words import says
from gridkeel.site.starter.dialogue import Dialogue
from gridkeel.site.starter.found import Found
from gridkeel.site.starter.meanings import POWER

_HOURS_A_YEAR = 8766


class Units:
    """Settles units. One answer holds for a whole file."""

    def __init__(self, files: Files, dialogue: Dialogue) -> None:
        self.files, self.dialogue = files, dialogue
        self._answers: dict[tuple[str, bool], str] = {}

    def settled(self, found: Found) -> Found:
        if found.series.unit and found.series.unit.text:
            return found
        is_price = found.role in ("price", "export-price")
        if (key := (found.file, is_price)) in self._answers:
            return found.read_again(self.files, unit=self._answers[key])
        choices, default = self._price_units(found) if is_price else self._power_units(found)
        flag = f"--read {found.file if ':' in found.name or '=' in found.name else found.name}:unit=CHOICE"
        if not is_price and default is None:
            flag = f"--read {found.file}:unit=CHOICE"
        unit = self.dialogue.ask(f"{found.place}: names no unit. Which is it?", choices, flag, default)
        found = found.read_again(self.files, unit=unit)
        if self.dialogue.prompt:
            self._answers[key] = unit
            return found
        remedy = shlex.quote(flag.removeprefix("--read ").replace("CHOICE", "UNIT"))
        return found.assuming(f"'{found.name}' is in {unit}; the file does not say, and --read {remedy} does")

    def _price_units(self, found: Found) -> tuple[dict[str, str], str]:
        usual, money = float(np.median(np.abs(found.series.values))), self.files.currency
        factors = {f"{money}/kWh": 1.0, "ct/kWh": 0.01, f"{money}/MWh": 0.001}
        choices = {unit: f"usually {usual * factor:.3g} {money} a kWh" for unit, factor in factors.items()}
        in_cents = found.series.unit is not None and found.series.unit.factor == 0.01
        return choices, "ct/kWh" if in_cents else f"{money}/MWh" if usual > 5 else f"{money}/kWh"

    def _power_units(self, found: Found) -> tuple[dict[str, str], str | None]:
        """Return the choices, each with the energy that it gives, and the one that name and step leave, if any."""
        series, hours = found.series, found.step_s / 3600
        if series.is_meter:
            mean = np.ptp(series.values) / max(np.ptp(series.start_s) / 3600, 1e-3)
            mean_kw = {"kWh": mean, "Wh": mean / 1000}
        else:
            mean = np.abs(series.values).mean()
            mean_kw = {"kWh": mean / hours, "kW": mean, "Wh": mean / hours / 1000, "W": mean / 1000}
        choices = {unit: f"{kw * _HOURS_A_YEAR:,.0f} kWh a year" for unit, kw in mean_kw.items()}
        about = f"{found.name} {series.column}"
        if series.is_meter or hours > 23 or (says(about, words.ENERGY) and not says(about, POWER - {"pv", "solar"})):
            return choices, "kWh"
        if series.logs_changes:  # a sensor's state is a power, and is in watts unless it is small
            return choices, "W" if np.quantile(np.abs(series.values), 0.95) > 50 else "kW"
        return choices, "kW" if says(about, POWER) or hours == 1 else None

"""Which of the series that were found a first site file uses, and for what."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from gridkeel.errors import InputError
from gridkeel.readers.selection import Term
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text.words import ENERGY, says
from gridkeel.site.starter.survey import Found, Role

_REGISTER = re.compile(r"\d|day|night|dag|nacht|peak|off|\b[hn]t\b", re.IGNORECASE)


def cast(files: Files, found: list[Found]) -> tuple[dict[Role, Found], list[str]]:
    """A series for each role, with the meter's flows turned into the load; and why others are left out."""
    roles: dict[Role, Found] = {}
    for role in dict.fromkeys(each.role for each in found):
        roles[role] = _best(files, [_with_unit(each, files.currency) for each in found if each.role == role])
    if (unnamed := roles.pop("unnamed", None)) and not {"load", "import"} & set(roles):
        roles["import"] = _assuming(unnamed, f"'{unnamed.series.column}' is what the site takes")
    left_out = _drop_other_periods(files, roles)
    flows = [roles.pop(role, None) for role in ("import", "export")]
    if flows[0] and "load" not in roles:
        roles["load"] = _load_from_meter(flows[0], flows[1], roles.get("pv"))
    elif flows[1] and not {"load", "pv"} & set(roles):
        roles["pv"] = _assuming(flows[1], "what is exported is all the generation")
    return roles, left_out


def _assuming(found: Found, assumption: str, **keys: Any) -> Found:
    assumed = (*found.assumed, assumption) if assumption else found.assumed
    return replace(found, source=found.source.model_copy(update=keys), assumed=assumed)


def _with_unit(found: Found, currency: str) -> Found:
    series = found.series
    if series.unit:
        return found
    if "price" in found.role:
        unit = f"{currency}/MWh" if np.median(np.abs(series.values)) > 5 else f"{currency}/kWh"
    else:
        unit = "kWh" if series.is_meter or says(series.column, ENERGY) else "kW"
    return _assuming(found, f"'{series.column}' is in {unit}; the file does not say", unit=unit)


def _best(files: Files, rivals: list[Found]) -> Found:
    """The first, joined with the same column of other files, and with its other registers added."""
    in_our_money = [each for each in rivals if each.series.unit and files.currency in each.series.unit.currencies]
    first = (in_our_money or rivals)[0]
    best = _joined(files, first, [each for each in rivals if each.series.column == first.series.column])
    others = [each.series.column for each in rivals if each.source.file == first.source.file and each is not first]
    kind = _REGISTER.sub("", first.series.column)
    registers = [name for name in others if first.role in ("import", "export") and _REGISTER.sub("", name) == kind]
    if registers:
        return _assuming(best, "", plus=registers)
    listed = ", ".join(others[:8]) + (", …" if len(others) > 8 else "")
    return _assuming(best, f"'{first.series.column}' is the right column; there is also {listed}") if others else best


def _joined(files: Files, first: Found, alike: list[Found]) -> Found:
    names = list(dict.fromkeys(str(each.source.file) for each in alike))
    if len(names) == 1:
        return first
    source = first.source.model_copy(update={"file": names})
    try:
        return replace(first, source=source, series=files.as_written(source))
    except InputError:
        return _assuming(first, f"{names[0]} is the right file; {', '.join(names[1:])} has other values for its times")


def _drop_other_periods(files: Files, roles: dict[Role, Found]) -> list[str]:
    """Keep the series that share a period, as a backtest needs. A typical year is moved there."""
    main = next((roles[role] for role in ("load", "import", "pv", "wind", "price") if role in roles), None)
    left_out = []
    for role, found in list(roles.items()) if main else []:
        assert main
        if found.is_simulated and found is not main and np.ptp(found.series.start_s) < 366 * 86_400:
            year = datetime.fromtimestamp(np.median(main.series.start_s), UTC).year
            moved = _assuming(found, "", year=year)
            found = roles[role] = replace(moved, series=files.as_written(moved.source))
        if found.series.start_s[0] > main.series.end_s[-1] or found.series.end_s[-1] < main.series.start_s[0]:
            del roles[role]
            left_out.append(f"{found.series.place} covers {period(found)}, but {main.series.file} {period(main)}")
    return left_out


def period(found: Found) -> str:
    edges_s = (found.series.start_s[0], found.series.end_s[-1])
    return " to ".join(f"{datetime.fromtimestamp(edge_s, UTC):%Y-%m-%d}" for edge_s in edges_s)


def _load_from_meter(taken: Found, fed_in: Found | None, pv: Found | None) -> Found:
    """Return the load as import − export + PV. Without an export, the PV is taken for one yet to be built."""
    if fed_in is None:
        return _assuming(taken, "the PV is not yet behind this meter" if pv else "")
    pv = None if pv and pv.is_simulated else pv
    plus = [*taken.source.plus, *([_term(pv.source, taken.source)] if pv else [])]
    minus = [_term(fed_in.source, taken.source), *fed_in.source.plus]
    load = replace(taken, assumed=(*taken.assumed, *fed_in.assumed))
    return _assuming(
        load, "" if pv else "no PV was found, so this is the load less any generation", plus=plus, minus=minus
    )


def _term(source: FileSource, main: FileSource) -> str | Term:
    """Return a term as briefly as it can be written beside the main series."""
    keys = {key: value for key in Term.model_fields if (value := getattr(source, key))}
    if source.file == main.file and (source.unit or not main.unit):
        keys = {key: value for key, value in keys.items() if value != getattr(main, key)}
    return keys["column"] if set(keys) == {"column"} else Term(**keys)

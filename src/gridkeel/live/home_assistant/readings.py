"""From an entity's state, in its own unit, to a reading."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from gridkeel.live.devices.driver import Garbage, Silent
from gridkeel.live.devices.json_values import number_in
from gridkeel.model.devices.home_assistant import EntityTerm
from gridkeel.readers.text.units import parse_unit

NO_VALUE = ("unavailable", "unknown")
_UNITS_BY_ENDING = {"_kw": "kW", "_kwh": "kWh", "_c": "degC", "soc": "%"}


def value_of(name: str, term: EntityTerm, state: Mapping[str, Any] | None, config: Mapping[str, Any]) -> float | None:
    """Return one term of the reading of that name, or None if it is to be skipped. Raises Fault."""
    attributes = (state or {}).get("attributes") or {}
    found = attributes.get(term.attribute) if term.attribute else (state or {}).get("state")
    if state is None or found is None or state["state"] == "unavailable" or str(found) in NO_VALUE:
        if term.if_unavailable is not None and state is not None:
            return None if term.if_unavailable == "skip" else term.if_unavailable
        if state is None:
            raise Silent(f"Home Assistant has no entity {term.entity}. Check its id, unless it is still starting.")
        lack = f"has no attribute {term.attribute}" if state["state"] not in NO_VALUE else f"is {state['state']}"
        raise Silent(f"{term.entity} {lack} in Home Assistant.")
    if term.one_of is not None:
        return float(str(found).casefold() in [each.casefold() for each in term.one_of])
    if name.endswith("_s") and not str(found).replace(".", "").isdecimal():
        return _time_s(str(found), term.entity, config)
    try:
        number = number_in(found, term.entity)
    except Garbage:
        raise Garbage(f"{term.entity} is {str(found)[:40]!r}, no number. Give `attribute` or `one_of`.") from None
    wanted = next((unit for ending, unit in _UNITS_BY_ENDING.items() if name.endswith(ending)), None)
    own = term.unit or (None if term.attribute else attributes.get("unit_of_measurement"))
    if not own and wanted == "degC":  # thermostats name none, and use Home Assistant's own
        own = attributes.get("temperature_unit") or config["unit_system"].get("temperature")
    return term.scale * (_converted(number, own or ("%" if wanted == "%" else ""), wanted, term) if wanted else number)


def _converted(number: float, own: str, wanted: str, term: EntityTerm) -> float:
    unit = parse_unit(str(own))
    if unit is None or unit.base != wanted:
        has = f"is in {str(own)[:20]}" if own else "names no unit"
        raise Garbage(f"{term.entity} {has}, and {wanted} or the like is needed. Check the entity, or give `unit`.")
    return (number * unit.factor + unit.offset) / (100 if wanted == "%" else 1)


def _time_s(written: str, entity: str, config: Mapping[str, Any]) -> float:
    try:
        moment = datetime.fromisoformat(written)
    except ValueError:
        raise Garbage(f"{entity} is {written[:40]!r}, and a date with a time is needed.") from None
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(config["time_zone"])).timestamp()

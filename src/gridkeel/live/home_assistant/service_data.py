"""What the usual services of Home Assistant take, and the state that they lead to."""

import math
from collections.abc import Mapping
from typing import Any

from gridkeel.model.devices.home_assistant import ServiceCall
from gridkeel.readers.text.units import parse_unit

_NUMBERS = ("number.set_value", "input_number.set_value")
_KW_PER_VALUE = {"kilowatts": 1.0} | dict.fromkeys(
    ("watts", "grid_watts", "surplus_watts", "max_charge_watts", "max_discharge_watts"), 0.001
)
_STATE_FIELDS = {"select_option": "option", "set_hvac_mode": "hvac_mode", "set_operation_mode": "operation_mode"}


def fitted(call: ServiceCall, data: Mapping[str, Any], state: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a call's data, with a number that gridkeel worked out in the entity's own unit, range and step."""
    if call.service not in _NUMBERS or len(call.value_names) != 1:
        return data
    attributes, (name,) = state.get("attributes") or {}, call.value_names
    try:
        value, unit = float(data["value"]), parse_unit(str(attributes.get("unit_of_measurement")))
        if name in _KW_PER_VALUE and unit and unit.base == "kW":
            value *= _KW_PER_VALUE[name] / unit.factor
        if step := float(attributes.get("step") or 0):
            value = math.copysign(math.floor(abs(value) / step + 1e-6) * step, value)
        value = min(max(value, float(attributes.get("min", -math.inf))), float(attributes.get("max", math.inf)))
    except (LookupError, TypeError, ValueError):
        return data
    return {**data, "value": round(value, 6) + 0.0}


def fitting_template(call: ServiceCall, data: Mapping[str, Any]) -> str | None:
    """Return the template by which an automation fits a number to its entity's unit and range, as `fitted` does."""
    value = _number(data.get("value"))
    if call.service not in _NUMBERS or len(call.value_names) != 1 or not call.entity or value is None:
        return None
    (name,), wanted = call.value_names, str(value)
    least, most, unit = (f"state_attr('{call.entity}', '{key}')" for key in ("min", "max", "unit_of_measurement"))
    if name in _KW_PER_VALUE:
        kw = value * _KW_PER_VALUE[name]
        wanted = f"{ {'W': round(1000 * kw), 'kW': round(kw, 3)} }.get({unit}, {value})"
    return f"{{{{ max(min({wanted}, {most}), {least}) }}}}"


def expected_state(call: ServiceCall, data: Mapping[str, Any]) -> str | float | None:
    """Return the state that the entity has after a call, where that is known."""
    domain, _, service = call.service.partition(".")
    if call.service in _NUMBERS:
        return _number(data.get("value"))
    if domain in ("switch", "input_boolean") and service in ("turn_on", "turn_off"):
        return service.removeprefix("turn_")
    return str(data[field]) if (field := _STATE_FIELDS.get(service, "")) in data else None


def has_state(state: Mapping[str, Any] | None, expected: str | float) -> bool:
    if state is None or isinstance(expected, str):
        return state is not None and state["state"] == expected
    found = _number(state["state"])
    return found is not None and math.isclose(found, expected, rel_tol=0.02, abs_tol=1e-6)


def _number(written: Any) -> float | None:
    try:
        return float(written)
    except (TypeError, ValueError):
        return None

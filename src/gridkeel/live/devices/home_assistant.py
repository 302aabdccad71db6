"""The retained messages by which Home Assistant discovers the site."""

import hashlib
import json
import re
from typing import Any

from gridkeel.site.site import Site

STATUS_TOPIC = "homeassistant/status"
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}


def entities(site: Site, topic: str, *, advises: bool = False) -> dict[str, str]:
    """Each entity's configuration, by its topic."""
    node = _identifier(topic)
    shared = {
        "state_topic": f"{topic}/status",
        "availability_topic": f"{topic}/availability",
        "device": {"identifiers": [f"gridkeel_{node}"], "name": site.name or "gridkeel", "manufacturer": "gridkeel"},
    }
    return {
        f"homeassistant/{component}/{node}/{key}/config": json.dumps(shared | own | {"unique_id": f"{node}_{key}"})
        for (component, key), own in (_own_keys(site, topic) | (_advice(site) if advises else {})).items()
    }


def _own_keys(site: Site, topic: str) -> dict[tuple[str, str], dict[str, Any]]:
    money = {"device_class": "monetary", "state_class": "total", "unit_of_measurement": site.currency}
    schedule = {
        "json_attributes_topic": f"{topic}/plan",
        "json_attributes_template": "{{ {'time': value_json.time, 'grid_kw': value_json.grid_kw} | tojson }}",
    }
    problem = {"device_class": "problem", "value_template": "{{ 'ON' if value_json.alerts else 'OFF' }}"}
    return {
        ("sensor", "mode"): _sensor("Mode", "mode"),
        ("sensor", "reason"): _sensor("Reason", "reason | truncate(250)"),
        ("sensor", "savings"): _sensor("Savings", "savings") | money,
        ("sensor", "grid"): _sensor("Grid", "grid_kw") | _POWER,
        ("sensor", "plan"): _sensor("Planned grid", "planned_kw.get('grid')") | _POWER | schedule,
        **{
            ("sensor", f"plan_{_identifier(name)}"): _sensor(f"Planned {name}", f"planned_kw.get({_literal(name)})")
            | _POWER
            for name in site.assets
        },
        ("binary_sensor", "problem"): {"name": "Problem", **problem},
    }


def _advice(site: Site) -> dict[tuple[str, str], dict[str, Any]]:
    """Return, for each asset with a device, the action and the power that a dry run advises."""
    sensors = {}
    for name in (name for name, asset in site.assets.items() if asset.device):
        own, key = f"advice.get({_literal(name)}, {{}})", _identifier(name)
        sensors["sensor", f"advice_{key}"] = _sensor(f"Advice for {name}", f"{own}.get('action')")
        sensors["sensor", f"advised_kw_{key}"] = _sensor(f"Advised power of {name}", f"{own}.get('power_kw')") | _POWER
    return sensors


def _sensor(name: str, expression: str) -> dict[str, Any]:
    return {"name": name, "value_template": f"{{{{ value_json.{expression} }}}}"}


def _identifier(name: str) -> str:
    """Return an id of letters, digits, `_` and `-`. Names that differ keep different ones."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _literal(name: str) -> str:
    """A name as a string in a Jinja template, of which no character is read as code."""
    return "'" + re.sub(r"[^A-Za-z0-9_ -]", lambda found: f"\\U{ord(found[0]):08x}", name) + "'"

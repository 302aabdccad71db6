"""The automations by which Home Assistant hands a device back when gridkeel goes silent."""

import hashlib
import re
from typing import Any

from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.modes import values_of
from gridkeel.live.home_assistant.service_data import fitting_template
from gridkeel.model.devices.home_assistant import HomeAssistantDevice, ServiceCall
from gridkeel.model.devices.modes import filled
from gridkeel.site.site import Site

HANDED_BACK = "handed back"


def _slug(name: str) -> str:
    """Return a name as part of an entity's id. Names that differ keep different ones."""
    plain = "_".join(re.findall(r"[a-z0-9]+", name.lower()))
    return plain if plain == name else f"{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("_")


def heartbeat_entity(name: str) -> str:
    """Return the entity whose state is the last time at which gridkeel was in command of an asset."""
    return f"sensor.gridkeel_{_slug(name)}_heartbeat"


def automation_entity(name: str) -> str:
    return f"automation.gridkeel_{_slug(name)}_timeout"


def automations(site: Site) -> list[dict[str, Any]]:
    """Return one automation for each device that is commanded through Home Assistant."""
    return [
        _automation(name, asset.device, asset.rated_kw)
        for name, asset in site.assets.items()
        if isinstance(asset.device, HomeAssistantDevice) and asset.device.takes_commands and asset.device.own_rule
    ]


def _automation(name: str, device: HomeAssistantDevice, rated_kw: tuple[float, float]) -> dict[str, Any]:
    heartbeat, id = heartbeat_entity(name), automation_entity(name).partition(".")[2]
    wait = {"seconds": round(device.revert_after.total_seconds())}
    most_kw = device.max_kw or float("inf")
    values = values_of(ModeCommand("auto"), device, (max(rated_kw[0], -most_kw), min(rated_kw[1], most_kw)))
    # A restart of Home Assistant loses the heartbeat, and a running gridkeel brings it back.
    after_start = [
        {"delay": dict(wait)},
        {"condition": "template", "value_template": f"{{{{ not has_value('{heartbeat}') }}}}"},
    ]
    return {
        "id": id,
        "alias": id.replace("_", " "),
        "description": "Gives the device its own rule back when gridkeel goes silent.",
        "mode": "parallel",
        "trigger": [
            {"platform": "state", "entity_id": heartbeat, "not_to": HANDED_BACK, "for": wait},
            {"platform": "homeassistant", "event": "start", "id": "start"},
        ],
        "action": [
            {"if": [{"condition": "trigger", "id": "start"}], "then": after_start},
            *(_step(call, filled(call.data, values)) for call in device.own_rule),
        ],
    }


def _step(call: ServiceCall, data: dict[str, Any]) -> dict[str, Any]:
    target = {"target": {"entity_id": call.entity}} if call.entity else {}
    data = {key: _as_text(value) for key, value in data.items()}
    if value := fitting_template(call, data):
        data["value"] = value
    return {"service": call.service, **target, **({"data": data} if data else {}), "continue_on_error": True}


def _as_text(value: Any) -> Any:
    """Return a value of which Home Assistant reads nothing as a template."""
    if isinstance(value, dict):
        return {key: _as_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_as_text(each) for each in value]
    return re.sub(r"\{(?=[{%#])", "{{ '{' }}", value) if isinstance(value, str) else value

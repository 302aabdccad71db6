"""The service's figures in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from typing import get_args

from gridkeel.live.runtime.explanation import soc
from gridkeel.live.runtime.service import Mode, Service

# Its name, what it means, the name of its label, and its values by that label.
Metric = tuple[str, str, str, Mapping[str, float | None]]


def metrics_text(service: Service) -> str:
    lines = []
    for name, meaning, label, values in _metrics(service):
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP gridkeel_{name} {meaning}", f"# TYPE gridkeel_{name} {kind}"]
        for key, value in values.items():
            escaped = key.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
            labels = f'{{{label}="{escaped}"}}' if label else ""
            lines += [] if value is None else [f"gridkeel_{name}{labels} {float(value)}"]
    return "\n".join(lines) + "\n"


def _metrics(service: Service) -> Iterator[Metric]:
    sample, planning, totals = service.sample, service.planning, service.ledger.totals
    savings = {name: each.savings for name, each in totals.items()}
    devices = {name: health.status in ("ok", "asleep") for name, health in service.health.by_name.items()}
    states = service.equipment.states()
    writes = {name: states[name].writes for name in service.equipment.commanded if name in states}
    yield "mode", "1 for the mode in force.", "mode", {mode: mode == service.mode for mode in get_args(Mode)}
    yield "grid_kw", "The exchange, positive on import.", "", {"": sample.grid_kw if sample else None}
    yield "power_kw", "Each asset's power, positive when taken.", "asset", sample.power_kw if sample else {}
    yield "soc", "State of charge, from 0 to 1.", "asset", {name: soc(service, name) for name in service.site.assets}
    yield "cost", "In the site's currency.", "period", {name: each.cost for name, each in totals.items()}
    yield "savings", "Against the simple rule, in the site's currency.", "period", savings
    yield "peak_kw", "The highest import of a step.", "period", {name: each.peak_kw for name, each in totals.items()}
    yield "device_up", "1 while a device reports and obeys, or sleeps.", "device", devices
    for name, meaning, field in (
        ("device_writes_total", "Writes that changed a command, since the start.", "changes"),
        ("device_renewals_total", "Writes that repeated a command, since the start.", "renewals"),
        ("device_writes_today", "Writes that count against today's cap.", "today"),
    ):
        yield name, meaning, "device", {device: getattr(count, field) for device, count in writes.items()}
    yield "alerts", "How many stand.", "", {"": len(service.alerts.active)}
    yield "plans_total", "Plans made since the start.", "", {"": planning.count}
    yield "plan_failures_total", "Plans that failed since the start.", "", {"": planning.failures}
    yield "plan_seconds", "How long the last command took to work out.", "", {"": planning.took_s}
    yield "last_round_timestamp_seconds", "When the devices were last read.", "", {"": service.ledger.time_s}

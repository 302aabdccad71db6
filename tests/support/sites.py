"""Small sites for tests."""

from pathlib import Path

import gridkeel

EXAMPLES = Path(__file__).parents[2] / "examples"
DEMO = EXAMPLES / "demo" / "site.yaml"
START = "2024-06-03T00:00"  # a Monday


def listed(*values, start=START):
    return {"start": start, "values": list(values)}


def battery(**changes):
    """10 kWh and 5 kW, lossless and empty, so that results can be worked out by hand."""
    limits = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5, "initial_soc": 0}
    return {"type": "battery", "charge_efficiency": 1, "discharge_efficiency": 1} | limits | changes


def load(*values, **changes):
    return {"type": "load", "forecast_kw": listed(*values)} | changes


def pv(*values, **changes):
    return {"type": "pv", "forecast_kw": listed(*values)} | changes


def site(hours, assets, **keys):
    """An hourly site with a horizon of so many hours."""
    return gridkeel.load_site({"timezone": "UTC", "step": "1h", "horizon": f"{hours}h", "assets": assets} | keys)


def plan(hours, assets, **keys):
    return gridkeel.plan(site(hours, assets, **keys), START)

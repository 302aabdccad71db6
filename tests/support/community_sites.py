"""Small communities and fleets, written to a folder."""

import json

from sites import START

from gridkeel.site.load_community import load_community
from gridkeel.studies.community.plan import plan_community

TARIFF = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.1}


def write_site(path, hours, assets, **keys):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"timezone": "UTC", "step": "1h", "horizon": f"{hours}h", "assets": assets} | keys))
    return path


def write_community(folder, hours, members, own=None, **keys):
    """`members` gives each one's assets, and `own` further blocks of every member's file."""
    for name, assets in members.items():
        write_site(folder / f"{name}.yaml", hours, assets, **(own or {}))
    path = folder / "community.yaml"
    path.write_text(json.dumps({"members": [f"{name}.yaml" for name in members]} | keys, indent=1))
    return path


def community(folder, hours, members, own=None, **keys):
    return load_community(write_community(folder, hours, members, own, **keys))


def planned(folder, hours, members, own=None, **keys):
    return plan_community(community(folder, hours, members, own, **keys), START, workers=1)

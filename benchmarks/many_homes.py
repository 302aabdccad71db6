"""The 17 homes of the CityLearn Challenge 2022 as a community, each with the challenge's 6.4 kWh battery."""

import json
import os
from pathlib import Path

SHARED = Path(os.environ.get("GRIDKEEL_SHARED", Path(__file__).parents[2] / "shared")).resolve()
DATA = SHARED / "data" / "citylearn_2022_homes"


def community(folder: Path, limit_kw: float = 25.0, *, netted: bool = True, homes: int = 17) -> Path:
    """Writes the files. The export price and the limit are assumed; the import price is the challenge's."""
    prices = {"file": str(DATA / "tariff_carbon_weather.csv"), "column": "price_usd_per_kwh"}
    tariff = {"import_price_per_kwh": prices, "export_price_per_kwh": 0.05}
    names = [f"home{number:02}" for number in range(1, homes + 1)]
    for name in names:
        load, pv = ({"file": str(DATA / "homes.csv.gz"), "column": f"{name}_{kind}_kw"} for kind in ("load", "pv"))
        assets = {
            "house": {"type": "load", "measured_kw": load},
            "roof": {"type": "pv", "measured_kw": pv},
            "battery": {"type": "battery", "capacity_kwh": 6.4, "max_charge_kw": 5, "max_discharge_kw": 5},
        }
        site = {"timezone": "Etc/GMT+8", "currency": "USD", "step": "1h", "assets": assets}
        (folder / f"{name}.yaml").write_text(json.dumps(site | ({} if netted else {"tariff": tariff})))
    shared = {
        "name": "Sierra Crest",
        "members": [f"{name}.yaml" for name in names],
        "grid": {"max_import_kw": limit_kw},
    }
    path = folder / "community.yaml"
    path.write_text(json.dumps(shared | ({"tariff": tariff} if netted else {})))
    return path

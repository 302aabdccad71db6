"""Solves the windows on standard input with EMHASS, in its own environment, and prints each one's time and cost."""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

SETTINGS = {
    "optimization_time_step": 15,
    "number_of_deferrable_loads": 0,
    "set_use_pv": True,
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "battery_nominal_energy_capacity": 100_000,
    "battery_charge_power_max": 50_000,
    "battery_discharge_power_max": 50_000,
    "battery_minimum_state_of_charge": 0.0,
    "battery_maximum_state_of_charge": 1.0,
    "weight_battery_discharge": 0.02,
    "maximum_power_from_grid": 150_000,
    "maximum_power_to_grid": 250_000,
}


async def optimiser():
    logger, root = logging.getLogger("emhass"), Path(emhass.__file__).parent
    logger.setLevel(logging.ERROR)
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data/associations.csv"}
    config = await utils.build_config(paths, logger, root / "data/config_defaults.json")
    secrets = {"time_zone": "Europe/Zurich", "Latitude": 47.4, "Longitude": 8.1, "Altitude": 400}
    params = await utils.build_params(paths, secrets, config | SETTINGS, logger)
    blocks = utils.get_yaml_parse(json.dumps(params), logger)
    return Optimization(*blocks, "unit_load_cost", "unit_prod_price", "profit", paths, logger)


solver, results = asyncio.run(optimiser()), []
for window in json.load(sys.stdin):
    index = pd.date_range(window.pop("start"), periods=96, freq="15min").tz_convert("Europe/Zurich")
    day = pd.DataFrame(window, index).rename(columns={"buy": "unit_load_cost", "sell": "unit_prod_price"})
    started = time.process_time()
    plan = solver.perform_naive_mpc_optim(day, day["pv"] * 1000, day["load"] * 1000, 96, 0.5, 0.5)
    seconds, grid_kw = time.process_time() - started, plan["P_grid"].to_numpy() / 1000
    energy = np.maximum(grid_kw, 0) @ window["buy"] + np.minimum(grid_kw, 0) @ window["sell"]
    results.append((seconds, (energy + plan["P_batt"].clip(lower=0).sum() / 1000 * 0.02) / 4))
print(json.dumps(results))

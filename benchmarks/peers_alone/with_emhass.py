"""Solves the windows on standard input with EMHASS, in its own environment, and prints each one's time and cost."""

import json
import sys
import time

import numpy as np
import pandas as pd
from emhass_setup import optimiser

SETTINGS = {
    "number_of_deferrable_loads": 0,
    "battery_nominal_energy_capacity": 100_000,
    "battery_charge_power_max": 50_000,
    "battery_discharge_power_max": 50_000,
    "weight_battery_discharge": 0.02,
    "maximum_power_from_grid": 150_000,
    "maximum_power_to_grid": 250_000,
}


solver, results = optimiser(SETTINGS, "Europe/Zurich"), []
for window in json.load(sys.stdin):
    index = pd.date_range(window.pop("start"), periods=96, freq="15min").tz_convert("Europe/Zurich")
    day = pd.DataFrame(window, index).rename(columns={"buy": "unit_load_cost", "sell": "unit_prod_price"})
    started = time.process_time()
    plan = solver.perform_naive_mpc_optim(day, day["pv"] * 1000, day["load"] * 1000, 96, 0.5, 0.5)
    seconds, grid_kw = time.process_time() - started, plan["P_grid"].to_numpy() / 1000
    energy = np.maximum(grid_kw, 0) @ window["buy"] + np.minimum(grid_kw, 0) @ window["sell"]
    results.append((seconds, (energy + plan["P_batt"].clip(lower=0).sum() / 1000 * 0.02) / 4))
print(json.dumps(results))

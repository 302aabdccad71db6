"""Times EMHASS on the example home. `flexible.py emhass` runs this with an interpreter that has EMHASS.

Its car, heat pump and water heater are plain deferrable loads with no thermal model, which is the easier problem.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

STEPS = 96
SETTINGS = {
    "optimization_time_step": 15,
    "number_of_deferrable_loads": 4,  # car, heating, hot water, dishwasher
    "nominal_power_of_deferrable_loads": [11000, 3000, 2000, 900],
    "operating_hours_of_each_deferrable_load": [1, 5, 2, 1.5],
    "treat_deferrable_load_as_semi_cont": [False, False, False, True],
    "set_deferrable_load_single_constant": [False, False, False, True],
    "set_use_pv": True,
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "battery_nominal_energy_capacity": 8000,
    "battery_charge_power_max": 4000,
    "battery_discharge_power_max": 4000,
    "battery_minimum_state_of_charge": 0.0,
    "battery_maximum_state_of_charge": 1.0,
    "maximum_power_from_grid": 17000,
    "maximum_power_to_grid": 17000,
}


async def optimiser():
    logger, root = logging.getLogger("emhass"), Path(emhass.__file__).parent
    logger.setLevel(logging.ERROR)
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data/associations.csv"}
    config = await utils.build_config(paths, logger, root / "data/config_defaults.json")
    secrets = {"time_zone": "Europe/Berlin", "Latitude": 50, "Longitude": 8, "Altitude": 100}
    params = await utils.build_params(paths, secrets, config | SETTINGS, logger)
    blocks = utils.get_yaml_parse(json.dumps(params), logger)
    return Optimization(*blocks, "unit_load_cost", "unit_prod_price", "profit", paths, logger)


def window(times, opens_h, closes_h):
    """The first stretch of the horizon between two hours of the clock that is long enough, in steps."""
    is_open = (times.hour >= opens_h) | (times.hour < closes_h)
    first = next(step for step in range(STEPS) if is_open[step : step + 8].all())
    return first, next((step for step in range(first, STEPS) if not is_open[step]), STEPS)


def main(file, *starts):
    data = pd.read_csv(file, index_col="time", parse_dates=True).tz_convert("Europe/Berlin").resample("15min").ffill()
    data = data.assign(unit_load_cost=data["spot_eur_per_mwh"] / 1000 + 0.18, unit_prod_price=0.03)
    solver, seconds = asyncio.run(optimiser()), []
    for start in starts:
        day = data[pd.Timestamp(start) :].iloc[:STEPS]
        firsts, ends = zip(window(day.index, 18, 7), (0, 0), (0, 0), window(day.index, 20, 7), strict=True)
        began = time.process_time()
        result = solver.perform_naive_mpc_optim(
            day, day["pv_kw"] * 1000, day["load_kw"] * 1000, STEPS, 0.5, 0.5,
            def_total_hours=SETTINGS["operating_hours_of_each_deferrable_load"],
            def_start_timestep=list(firsts), def_end_timestep=list(ends),
        )  # fmt: skip
        seconds.append(time.process_time() - began)
        assert result["optim_status"].iloc[0] == "Optimal"
    print(json.dumps(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])

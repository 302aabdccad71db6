"""Times EMHASS on the example home. `flexible.py emhass` runs this with an interpreter that has EMHASS.

Its car, heat pump and water heater are plain deferrable loads with no thermal model, which is the easier problem.
"""

import json
import sys
import time

import pandas as pd
from emhass_setup import optimiser

STEPS = 96
SETTINGS = {
    "number_of_deferrable_loads": 4,  # car, heating, hot water, dishwasher
    "nominal_power_of_deferrable_loads": [11000, 3000, 2000, 900],
    "operating_hours_of_each_deferrable_load": [1, 5, 2, 1.5],
    "treat_deferrable_load_as_semi_cont": [False, False, False, True],
    "set_deferrable_load_single_constant": [False, False, False, True],
    "battery_nominal_energy_capacity": 8000,
    "battery_charge_power_max": 4000,
    "battery_discharge_power_max": 4000,
    "maximum_power_from_grid": 17000,
    "maximum_power_to_grid": 17000,
}


def window(times, opens_h, closes_h):
    """The first stretch of the horizon between two hours of the clock that is long enough, in steps."""
    is_open = (times.hour >= opens_h) | (times.hour < closes_h)
    first = next(step for step in range(STEPS) if is_open[step : step + 8].all())
    return first, next((step for step in range(first, STEPS) if not is_open[step]), STEPS)


def main(file, *starts):
    data = pd.read_csv(file, index_col="time", parse_dates=True).tz_convert("Europe/Berlin").resample("15min").ffill()
    data = data.assign(unit_load_cost=data["spot_eur_per_mwh"] / 1000 + 0.18, unit_prod_price=0.03)
    solver, seconds = optimiser(SETTINGS, "Europe/Berlin"), []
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

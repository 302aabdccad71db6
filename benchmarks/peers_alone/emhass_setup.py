"""EMHASS's optimiser for a site with PV and a battery, in steps of 15 minutes."""

import asyncio
import json
import logging
from pathlib import Path

import emhass
from emhass import utils
from emhass.optimization import Optimization

COMMON = {
    "optimization_time_step": 15,
    "set_use_pv": True,
    "set_use_battery": True,
    "set_nodischarge_to_grid": False,
    "battery_minimum_state_of_charge": 0.0,
    "battery_maximum_state_of_charge": 1.0,
}


def optimiser(settings, zone):
    logger, root = logging.getLogger("emhass"), Path(emhass.__file__).parent
    logger.setLevel(logging.ERROR)
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data/associations.csv"}
    config = asyncio.run(utils.build_config(paths, logger, root / "data/config_defaults.json"))
    place = {"time_zone": zone, "Latitude": 47.4, "Longitude": 8.1, "Altitude": 400}  # unused: PV is handed in
    params = asyncio.run(utils.build_params(paths, place, config | COMMON | settings, logger))
    blocks = utils.get_yaml_parse(json.dumps(params), logger)
    return Optimization(*blocks, "unit_load_cost", "unit_prod_price", "profit", paths, logger)

"""Solves the windows on standard input with PyPSA, in its own environment, and prints each one's time and cost."""

import json
import logging
import sys
import time
import warnings

import numpy as np
import pypsa

logging.disable(logging.WARNING)
warnings.simplefilter("ignore", FutureWarning)


def cost(window):
    network = pypsa.Network()
    network.set_snapshots(range(96))
    network.snapshot_weightings = network.snapshot_weightings * 0.25
    network.add("Bus", "site")
    network.add("Load", "net", bus="site", p_set=np.subtract(window["load"], window["pv"]))
    network.add("Generator", "import", bus="site", p_nom=150, marginal_cost=window["buy"])
    network.add("Generator", "export", bus="site", p_nom=250, p_min_pu=-1, p_max_pu=0, marginal_cost=window["sell"])
    network.add(
        "StorageUnit", "battery", bus="site", p_nom=50, max_hours=2, efficiency_store=0.95, efficiency_dispatch=0.95,
        marginal_cost=0.02, state_of_charge_initial=50, state_of_charge_set=[np.nan] * 95 + [50],
    )  # fmt: skip
    network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False, "threads": 1})
    return network.objective


results = []
for each in json.load(sys.stdin):
    started = time.process_time()
    optimum = cost(each)
    results.append((time.process_time() - started, optimum))
print(json.dumps(results))

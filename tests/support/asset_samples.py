"""A small site around each kind of asset, and a plant to play plans on."""

import numpy as np
from sites import START, battery, listed, site

from gridkeel.control.decision import Decision
from gridkeel.control.pipeline import command_for
from gridkeel.simulation.ledger import settle
from gridkeel.simulation.plant import Actuals, carry_out, moment

HOURS = 12


def prices(*per_kwh, export=0.0):
    return {"import_price_per_kwh": listed(*per_kwh), "export_price_per_kwh": export}


def played(plan):
    """The ledger's entry for each step of a plant that follows the plan."""
    made, entries = plan.site, []
    state, read = made.initial_state(plan.span.start), Actuals(made.archive)
    for lead in range(len(plan.span)):
        now = moment(made, state, plan.span.start + lead, read)
        entries.append(
            settle(made, state, carry_out(made, state, command_for(Decision.of("played", plan, lead)), now), now)
        )
        state = entries[-1].state
    return entries


def samples(random, steps):
    """By kind: its assets, of which `it` is of that kind."""

    def series(low, high):
        return listed(*random.uniform(low, high, steps).round(3).tolist())

    heat = {
        "demand": {"type": "heat_load", "forecast_kw": series(2, 9)},
        "backup": {"type": "boiler", "max_kw": 12, "fuel_price_per_kwh": 0.12},
        "buffer": {"type": "heat_store", "capacity_kwh": 9, "max_charge_kw": 5, "max_discharge_kw": 4},
    }
    heat_pump = {"type": "heat_pump", "max_kw": 3, "cop": {-5: 2, 10: 4}, "outdoor_c": series(-8, 12)}
    hydrogen = {
        "maker": {"type": "electrolyser", "min_kw": 1, "max_kw": 4},
        "tank": {"type": "hydrogen_tank", "capacity_kg": 0.3, "loss_per_hour": 0.01},
        "cell": {"type": "fuel_cell", "min_kw": 1, "max_kw": 3, "wear_cost_per_kwh": 0.01},
    }
    unit = {"min_kw": 2, "max_kw": 5, "start_cost": 0.1, "min_up": "2h", "ramp_kw_per_hour": 4}
    visits = [
        {"arrive": "22:00", "depart": "04:20", "energy_kwh": 9},
        {"arrive": "06:00", "depart": "11:00", "arrival_soc": 0.15},
    ]
    car = {"max_charge_kw": 7, "capacity_kwh": 20}
    two_way = {"min_charge_kw": 4, "max_discharge_kw": 5, "wear_cost_per_kwh": 0.01, "max_soc": 0.9}
    mass = {"max_kw": 4, "capacity_kwh_per_k": 2, "loss_kw_per_k": 0.2}
    cycle = [{"power_kw": 2, "duration": "40min"}, {"power_kw": 0.5, "duration": "95min"}]
    burning = {"electric_efficiency": 0.35, "heat_efficiency": 0.5, "fuel_price_per_kwh": series(0.08, 0.12)}
    return {
        "appliance": {"it": {"cycle": cycle, "start_after": "01:00", "finish_by": "09:00"}},
        "battery": {"it": battery(charge_efficiency=0.9, wear_cost_per_kwh=0.01)},
        "boiler": {"it": {"max_kw": 5, "fuel_price_per_kwh": series(0.05, 0.2)}, **heat},
        "car_park": {"it": car | {"max_total_kw": 11, "visits": [each | {"cars": 2} for each in visits]}},
        "chp": {"it": unit | burning | {"has_cooler": True}, **heat},
        "cold_store": {"it": mass | {"min_c": -24, "max_c": -18, "gains_kw": series(0, 0.2), "cop": 3}},
        "deferrable_load": {"it": {"max_kw": 2, "run_time": "200min", "start_after": "01:00", "finish_by": "09:30"}},
        "demand_response": {"it": {"forecast_kw": series(1, 3), "steps": [{"kw": 1, "price_per_kwh": 0.2}]}},
        "dimmable_load": {"it": {"forecast_kw": series(1, 3), "dimmable_share": 0.4, "dimming_cost_per_kwh": 0.2}},
        "electrolyser": {**hydrogen, "it": hydrogen["maker"]},
        "flywheel": {"it": {"mass_kg": 400, "radius_m": 0.3, "min_rpm": 4000, "max_rpm": 9000, "max_kw": 3}},
        "fuel_cell": {**hydrogen, "it": hydrogen["cell"]},
        "generator": {"it": unit | {"cost_per_kwh": 0.15}},
        "heat_load": {"it": {"forecast_kw": series(0, 3)}, **heat},
        "heat_pump": {"it": heat_pump, **heat},
        "heat_store": {"it": heat["buffer"] | {"loss_per_hour": 0.03}, "pump": heat_pump, **heat},
        "hydrogen_tank": {**hydrogen, "it": hydrogen["tank"]},
        "load": {"it": {"forecast_kw": series(0, 3)}},
        "pv": {"it": {"from_weather": {"peak_kw": 5, "latitude": 50, "longitude": 10}, "curtailable": True}},
        "room": {"it": mass | {"outdoor_c": series(0, 8), "cop": {0: 2, 10: 4}, "gains_kw": series(0, 1)}},
        "vehicle": {"it": car | two_way | {"visits": visits}},
        "water_heater": {"it": {"max_kw": 3, "litres": 200, "draws_litres_per_hour": series(0, 40)}},
        "wind": {"it": {"forecast_kw": series(0, 4), "curtailable": True}},
    }


def around(kind, seed=0, step_min=60, **keys):
    """A site with one of the kind, a load, some sun, and prices that jump."""
    random, steps = np.random.default_rng(seed), 3 * HOURS * 60 // step_min
    assets = samples(random, steps)[kind]
    price = random.uniform(0.02, 0.5, steps).round(3)
    assets |= {
        "it": assets["it"] | {"type": kind},
        "house": {"type": "load", "forecast_kw": listed(*random.uniform(2, 6, steps).tolist())},
        "sun": {"type": "pv", "forecast_kw": listed(*random.uniform(-6, 8, steps).clip(0).tolist())},
    }
    tariff = prices(*price.tolist(), export=listed(*(0.4 * price).tolist(), start=START))
    return site(HOURS, assets, **{"tariff": tariff, "step": f"{step_min}min"} | keys)

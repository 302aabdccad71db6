"""On random sites with every kind of limit, no executed step of any policy breaks one."""

from itertools import groupby

import numpy as np
import pytest
from sites import START, listed

import gridkeel

END, HOURS, CLOSE = "2024-06-04T06:00", 30, 1e-3
RANGES = [[1.4, 3.7], [4.2, 11]]


def series(random, *choices):
    return listed(*np.repeat(random.choice(choices, 20), 3).tolist())


def by_step(limit):
    return np.array(limit["values"][:HOURS]) if isinstance(limit, dict) else np.full(HOURS, limit)


def random_site(seed):
    random = np.random.default_rng(seed)

    def some(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.5}

    def switching(min_kw):
        return some(min_kw=min_kw) and {"min_kw": min_kw, **some(min_up="2h", min_down="2h", start_cost=0.05)}

    sun = np.maximum(np.sin((np.arange(60) - 6) * np.pi / 12), 0) * random.uniform(2, 8)
    visit = {"arrive": f"0{random.integers(5)}:{random.choice(['00', '20'])}", "depart": "15:30", "energy_kwh": 17}
    optional = {
        "car": {"type": "vehicle", "capacity_kwh": 40, "max_charge_kw": 11, "target_soc": 0.9, "visits": [visit]}
        | some(
            charge_ranges_kw=RANGES, max_charge_kw=series(random, 0, 4, 11, 11), max_charge_kw_by_soc={0.7: 11, 1: 4}
        )
        | some(min_down="2h"),
        "tank": {"type": "water_heater", "max_kw": 2, "litres": 300, "draws_litres_per_hour": 5, "max_c": 58}
        | some(disinfect={"to_c": 62, "every": "7d", "last": "2024-05-27T20:00"}, min_c=series(random, 42, 46))
        | switching(1),
        "pump": {"type": "heat_pump", "max_kw": 3, "cop": 3} | some(max_kw=series(random, 0, 3, 3)) | switching(1),
        "well": {"type": "deferrable_load", "max_kw": 2, "energy_kwh": 5} | switching(1.5),
        "engine": {"type": "generator", "max_kw": series(random, 0, 2, 4, 4), "cost_per_kwh": 0.25}
        | some(ramp_kw_per_hour=2)
        | switching(1),
    }
    assets = {
        "house": {"type": "load", "forecast_kw": listed(*random.uniform(0.3, 2, 60).tolist())},
        "roof": {"type": "pv", "forecast_kw": listed(*sun.tolist()), "curtailable": True},
        **{name: optional[name] for name in random.choice(list(optional), 2, replace=False).tolist()},
    }
    flexible = [name for name in assets if name in ("car", "tank", "pump", "well")]
    if "pump" in assets:
        assets["heat"] = {"type": "heat_load", "forecast_kw": 2}
        assets["buffer"] = {"type": "heat_store", "capacity_kwh": 12, "max_charge_kw": 9, "max_discharge_kw": 9}
    assets["battery"] = {
        "type": "battery",
        "capacity_kwh": 8,
        "max_charge_kw": 4,
        "max_discharge_kw": 4,
        "max_soc": 0.9,
    }
    assets["battery"] |= some(
        max_charge_kw=series(random, 1, 4, 4),
        max_discharge_kw=series(random, 0, 4),
        max_cycles_per_day=0.4,
        never_feeds=flexible[:1],
        full_charge={"every": "30d", "last": "2024-05-04T22:00"},
    )
    prices = listed(*random.uniform(0.1, 0.45, 60).tolist())
    tariff = {"import_price_per_kwh": prices, "export_price_per_kwh": 0.06}
    tariff |= some(export_tiers=[{"above_kwh": 5, "per": "day", "add_per_kwh": -0.04}])
    if random.random() < 0.3:
        tariff["submeters"] = [{"assets": flexible[-1:], "import_price_per_kwh": 0.2}]
    cables = []
    if steerable := [name for name in flexible if "min_up" not in assets[name]]:
        cable = {"assets": {name: random.choice([0.5, 1]) for name in steerable}, "max_import_kw": series(random, 2, 6)}
        cables = [cable | some(plus_surplus=True)] * (random.random() < 0.6)
    planning = [{"method": "deterministic"}, {"errors": "gaussian", "scenarios": 3}][seed % 2]
    keys = {"tariff": tariff, "circuits": {"cables": cables}, "planning": planning}
    return {"timezone": "UTC", "step": "1h", "horizon": "12h", "assets": assets, **keys}


def runs(power_kw):
    """Whether it is on, and for how long, for each stretch that begins and ends inside the log."""
    return [(is_on, len(list(steps))) for is_on, steps in groupby(np.abs(power_kw) > CLOSE)][1:-1]


def check_assets(assets, log):
    for name in assets.keys() - {"house", "roof", "heat", "buffer", "battery"}:
        asset, power_kw = assets[name], np.abs(log[f"{name}_kw"])
        most_kw = by_step(asset.get("max_kw", asset.get("max_charge_kw")))
        assert (power_kw <= most_kw + CLOSE).all(), name
        is_done = {"well": log.get("well_done_kwh", 0) > 5 - CLOSE}.get(name, False)
        assert ((power_kw < CLOSE) | (power_kw > asset.get("min_kw", 0) - CLOSE) | is_done).all(), name
        if "min_down" in asset:
            assert all(steps >= 2 for is_on, steps in runs(power_kw) if not is_on), name
        if "min_up" in asset and name in ("pump", "engine") and most_kw.min() > 0:
            assert all(steps >= 2 for is_on, steps in runs(power_kw) if is_on), name
    if car := assets.get("car"):
        running_kw, soc = log["car_kw"] / np.maximum(log["car_plugged"], 1e-9), log["car_soc"]
        if "charge_ranges_kw" in car:
            inside = [(running_kw > low - CLOSE) & (running_kw < high + CLOSE) for low, high in [[0, 0], *RANGES]]
            assert (np.any(inside, axis=0) | (soc > 0.9 - CLOSE)).all()
        if "max_charge_kw_by_soc" in car:
            assert (running_kw <= np.interp(soc - log["car_kw"] * 0.9 / 80, [0.7, 1], [11, 4]) + CLOSE).all()
    if "tank" in assets:
        assert log["tank_temperature_c"][20:].max() <= max(58, log["tank_temperature_c"][19]) + CLOSE or (
            log["tank_temperature_c"][:20].max() < 62 - 0.01
        )


def check_battery(site, log):
    battery, power_kw, soc = site["assets"]["battery"], log["battery_kw"], log["battery_soc"]
    assert (power_kw <= by_step(battery["max_charge_kw"]) + CLOSE).all()
    assert (-power_kw <= by_step(battery["max_discharge_kw"]) + CLOSE).all()
    assert np.maximum(-power_kw[:24], 0).sum() <= 8 * battery.get("max_cycles_per_day", np.inf) + CLOSE
    if "full_charge" in battery:
        assert soc[:22].max() > 0.999
        assert ((power_kw < CLOSE) | (soc < 0.9 + CLOSE))[22:].all()
    else:
        assert soc.max() <= 0.9 + CLOSE
    apart = [name for each in site["tariff"].get("submeters", []) for name in each["assets"]]
    for name in set(battery.get("never_feeds", [])) - set(apart):
        rest_kw = log["grid_kw"] - power_kw - sum(log[f"{each}_kw"] for each in (name, *apart))
        is_uncovered = np.minimum(log[f"{name}_kw"], log[f"{name}_kw"] + rest_kw) > CLOSE
        assert (-power_kw <= np.maximum(rest_kw, 0) + CLOSE)[is_uncovered].all()


def check_cables(site, log):
    for cable in site["circuits"]["cables"]:
        carried_kw = sum(log[f"{name}_kw"] * share for name, share in cable["assets"].items())
        surplus_kw = np.maximum(sum(log[f"{name}_kw"] for name in cable["assets"]) - log["grid_kw"], 0)
        assert (carried_kw <= by_step(cable["max_import_kw"]) + surplus_kw * ("plus_surplus" in cable) + CLOSE).all()


@pytest.mark.parametrize("seed", [0, 5, 6, 10, 11, 14, 15, 20])
def test_no_step_breaks_a_limit(seed):
    site = random_site(seed)
    result = gridkeel.backtest(gridkeel.load_site(site), START, END)

    for policy, run in result.runs.items():
        assert run.notes == [], policy
        check_assets(site["assets"], run.log)
        check_battery(site, run.log)
        check_cables(site, run.log)
        assert result.runs["perfect"].comparable_cost <= run.comparable_cost + 0.01, policy

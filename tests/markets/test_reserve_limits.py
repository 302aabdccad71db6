"""Only what can reach the meter is sold, and called energy is settled once."""

import numpy as np
import pandapower as pp
import pytest
from market_sites import MONDAY, capacities, megawatt, product, reserve_site, run
from pytest import approx
from sites import START, battery, listed, load, plan, pv, site

import gridkeel
from gridkeel.control.dispatch import Dispatch
from gridkeel.model.command import Command
from gridkeel.model.operation import ANY_POWER, CURTAILMENT, Rule, StepContext
from gridkeel.simulation.plant import Actuals

TARIFF = {"import_price_per_kwh": 0.2, "export_price_per_kwh": 0.05}
CABLE = {"cables": [{"assets": ["battery"], "max_import_kw": 30, "max_export_kw": 50}]}
AT_REST = {"battery": megawatt(final_soc=0.5)}


@pytest.mark.parametrize(("direction", "most_kw"), [("up", 50), ("down", 30), ("symmetric", 30)])
def test_a_bid_fits_through_its_cable(direction, most_kw):
    made = reserve_site({"r": product(direction=direction)}, circuits=CABLE)
    assert capacities(made)["r"] == approx([most_kw] * 24, abs=1e-3)


def test_the_sun_on_a_shared_inverter_leaves_less_to_sell():
    roof = {"type": "pv", "forecast_kw": 60, "curtailable": True}
    assets = {"battery": megawatt(final_soc=0.5, max_charge_kw=0), "roof": roof}
    circuits = {"inverters": [{"assets": ["battery", "roof"], "max_kw": 100}]}
    made = reserve_site({"r": product(direction="up", assets=["battery"])}, assets, circuits=circuits)
    assert capacities(made)["r"] == approx([40] * 24, abs=1e-3)


def test_free_power_fits_through_cables_within_cables():
    assets = {name: megawatt(final_soc=0.5, wear_cost_per_kwh=0.01) for name in ("battery", "other")}
    cables = [*CABLE["cables"], {"assets": ["battery", "other"], "max_export_kw": 70}]
    printed = plan(2, assets, tariff=TARIFF, circuits={"cables": cables}).to_json()
    assert (printed["free_up_kw"], printed["free_down_kw"]) == (approx([70, 70]), approx([530, 530]))


def test_what_is_sold_is_not_free_behind_a_cable():
    sold = product(direction="up", sold_kw=20, assets=["battery"])
    printed = gridkeel.plan(reserve_site({"r": sold}, circuits=CABLE), START).to_json()
    assert printed["free_up_kw"][0] == approx(30)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_bids_and_free_power_fit_through_the_feeder(tmp_path):
    """0.4 Ω and 0.2 Ω at 400 V reach 1.05 pu at 21 kW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.4, 0.2, 0.0, 0.1)
    pp.to_json(net, str(tmp_path / "net.json"))
    network = {"file": str(tmp_path / "net.json"), "buses": {"battery": 1}, "max_voltage_pu": 1.05}

    assert plan(2, AT_REST, tariff=TARIFF, network=network).free_kw[0] == approx([21, 21], abs=0.2)
    assert capacities(reserve_site({"r": product(direction="up")}, network=network))["r"] == approx([21] * 24, abs=0.2)
    called = product(direction="up", sold_kw=20, assets=["battery"], activation=1)
    ran = run(reserve_site({"r": called}, {"battery": megawatt()}, network=network), end="2024-06-03T02:00")
    assert (ran.tallies["reserve_undelivered_kwh"], ran.tallies["feeder_beyond_limits_h"]) == approx((0, 0))


def test_an_offer_does_not_count_on_power_behind_a_cable():
    """The battery could cover all of a load that varies by 8 kW, but its cable carries 2."""
    history = np.random.default_rng(0).uniform(6, 14, 24 * 20).tolist()
    house = {"type": "load", "measured_kw": listed(*history, start="2024-05-14T00:00") | {"published": "after"}}
    assets = {"house": house, "battery": megawatt()}
    cables = {"cables": [{"assets": ["battery"], "max_export_kw": 2}]}
    made = site(4, assets, tariff=TARIFF, grid={"max_import_kw": 30}, circuits=cables)
    offer = gridkeel.offer(made, START, "2024-06-03T01:00", "2024-06-03T03:00", 5, reliability=0.5)

    assert offer.limit_kw > 7
    assert offer.delivery_probability < 0.8


def test_a_call_that_only_cuts_the_sun_delivers_nothing():
    made = site(1, {"battery": battery(initial_soc=1), "roof": pv(4, curtailable=True)})
    step = made.timeline.step_at(START)
    now = StepContext(made.timeline, step, Actuals(made.archive), max_export_kw=5, called_kw={"battery": -3})
    rules = {"battery": Rule(0.0), "roof": Rule(-np.inf, None, ANY_POWER, CURTAILMENT)}
    assert Dispatch(made.assets, made.initial_state(step).assets, Command(rules), now).delivered_kw == {"battery": -1}


@pytest.mark.parametrize("seed", range(8))
def test_every_settled_kwh_is_in_the_plant_s_flows(seed):
    """Every price is 1, so each cost counts kWh. Whoever settles them, they add up to what the assets took."""
    random, hours = np.random.default_rng(seed), 8
    assets = {
        "battery": battery(initial_soc=random.random(), charge_efficiency=0.9),
        "house": load(*random.uniform(0, 4, 48).tolist()),
        "roof": pv(*random.uniform(-4, 8, 48).clip(0).tolist(), curtailable=True),
    }
    shares, sold_kw = random.uniform(-1, 1, 48).round(2), random.uniform(1, 4)
    called = product(direction="symmetric", sold_kw=sold_kw, assets=["battery"], energy_price_per_kwh=1)
    keys = {"grid": {"max_import_kw": 5, "max_export_kw": 3}, "tariff": dict.fromkeys(TARIFF, 1)}
    if seed % 2:
        keys |= {"tariff": {}, "market": {"day_ahead_price_per_kwh": 1, "real_time_price_per_kwh": 1}}
    if seed % 4 > 1:
        keys["circuits"] = {"inverters": [{"assets": ["battery", "roof"], "max_kw": 4}]}
    made = reserve_site({"r": called | {"activation": listed(*shares.tolist())}}, assets, **keys)
    ran = run(made, MONDAY, f"2024-06-03T{hours:02}:00")

    settled = sum(ran.costs.get(name, 0) for name in ("import", "export", "dispatch", "reserve_baseline", "r_energy"))
    assert settled == approx(sum(ran.log[f"{name}_kw"].sum() for name in assets), abs=0.02)
    assert ran.tallies["reserve_called_kwh"] == approx(np.abs(shares[:hours]).sum() * sold_kw)
    assert 0 < abs(ran.costs["r_energy"]) <= ran.tallies["reserve_called_kwh"] - ran.tallies["reserve_undelivered_kwh"]


def test_a_call_that_replaces_a_purchase_pays_for_it():
    """Called 3 kW, it earns 3 × 0.5. The house's 3 kWh are then bought as if there were no call."""
    called = product(0, direction="up", sold_kw=3, assets=["battery"], energy_price_per_kwh=0.5, activation=1)
    assets = {"house": {"type": "load", "forecast_kw": 3}, "battery": megawatt(max_charge_kw=0, max_discharge_kw=3)}
    made = reserve_site({"r": called}, assets, tariff=TARIFF)
    result = gridkeel.backtest(made, MONDAY, "2024-06-03T01:00", ["controller", "perfect"], workers=1)
    costs = result.runs["controller"].costs

    assert (costs["r_energy"], costs["import"], costs["reserve_baseline"]) == approx((-1.5, 0, 0.6))
    assert result.costs["perfect"] == approx(-0.9)

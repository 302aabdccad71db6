import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from sites import EXAMPLES, START, listed, load, plan, pv, site

import gridkeel
from gridkeel.grid.network.pandapower_nets import extremes_of, feeder_from, pandapower_flow, standard_json
from gridkeel.site.load_community import load_community
from gridkeel.studies.community.plan import plan_community

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
SELLS = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.1}


@pytest.fixture(scope="module")
def cable(tmp_path_factory):
    """0.4 Ω and 0.2 Ω of reactance at 400 V, for 100 A."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, name=["grid", "end", "cut off"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.4, 0.2, 0.0, 0.1)
    path = tmp_path_factory.mktemp("feeder") / "cable.json"
    pp.to_json(net, str(path))
    return {"file": str(path), "buses": {"roof": "end"}, "max_voltage_pu": 1.05}


def voltage_pu(taken_kw, taken_kvar):
    """The larger root of V⁴ + (2 (RP + XQ) − V₀²) V² + |Z|² |S|² = 0."""
    half = 400**2 / 2 - 1000 * (0.4 * taken_kw + 0.2 * taken_kvar)
    return np.sqrt(half + np.sqrt(half**2 - 0.2 * 1e6 * (taken_kw**2 + taken_kvar**2))) / 400


def test_pv_is_cut_to_the_voltage_limit_and_less_with_reactive_power(cable):
    given_kw = []
    for kvar in (0, 10):
        network = cable | {"max_reactive_kvar": {"roof": kvar}}
        made = plan(2, {"roof": pv(40, 10, curtailable=True)}, tariff=SELLS, network=network)
        reactive_kvar = made.markets["network"]["roof_kvar"]
        assert reactive_kvar == pytest.approx([kvar, 0])
        assert 1.049 < voltage_pu(made.grid_kw[0], kvar) <= 1.05
        given_kw.append(-made.grid_kw[0])
    assert given_kw[1] > given_kw[0] + 4
    feeder = made.details["feeder"]
    assert feeder["cost_of_keeping"] == pytest.approx((40 - given_kw[1]) * 0.1)
    assert feeder["unmanaged"]["highest_voltage_pu"][0] == pytest.approx(voltage_pu(-40, 0), abs=1e-5)
    assert (feeder["managed"]["steps_beyond_limits"], feeder["unmanaged"]["steps_beyond_limits"]) == (0, 1)


def test_a_limit_that_cannot_be_kept_is_a_shortfall(cable):
    made = plan(1, {"house": load(50)}, tariff=SELLS, network=cable | {"buses": {"house": 1}})
    (short,) = made.shortfalls
    assert (short.what, short.amount) == (
        "voltage below min_voltage_pu",
        pytest.approx(90 - 100 * voltage_pu(50, 0), abs=0.05),
    )
    assert "breaks the feeder's limits" in made.notes[-1]


def test_a_load_that_the_feeder_cannot_carry_at_all_still_gets_a_plan(cable):
    made = plan(1, {"house": load(500)}, tariff=SELLS, network=cable | {"buses": {"house": 1}})
    assert made.shortfalls
    assert made.details["feeder"]["managed"]["lowest_voltage_pu"] == [None]


def test_in_closed_loop_more_sun_than_forecast_breaks_no_limit(cable):
    roof = {"type": "pv", "forecast_kw": listed(10, 30), "measured_kw": listed(40, 40), "curtailable": True}
    loaded = site(1, {"roof": roof}, tariff=SELLS, network=cable, planning={"method": "deterministic"})
    runs = gridkeel.backtest(loaded, START, "2024-06-03T02:00", ["controller", "idle"]).runs
    assert [run.tallies["feeder_beyond_limits_h"] for run in runs.values()] == [0, 2]
    assert (runs["controller"].log["roof_kw"] < -19).all()


@pytest.mark.parametrize("name", ["kerber_rural_cable", "cigre_lv"])
def test_the_fast_flow_is_pandapowers(name):
    feeder = feeder_from(standard_json(name), {"a": 5, "b": 12, "c": 17}, keep_loads=True)
    random = np.random.default_rng(0)
    power_kva = random.uniform(-40, 30, (3, 4)) + 1j * random.uniform(-10, 10, (3, 4))
    ours, theirs = extremes_of(feeder, feeder.flow(power_kva)), pandapower_flow(feeder, power_kva)
    assert np.array(ours) == pytest.approx(np.array(theirs), rel=1e-5)


def test_the_managed_plan_breaks_no_limit_of_a_standard_feeder():
    loaded = load_community(EXAMPLES / "feeder" / "community.yaml")
    made = plan_community(loaded, "2024-06-03T10:00", workers=1)
    unmanaged = made.plan.details["feeder"]["unmanaged"]
    assert min(unmanaged["lowest_voltage_pu"]) < 0.95 < 1.05 < max(unmanaged["highest_voltage_pu"])
    assert min(max(unmanaged["line_loading_percent"]), max(unmanaged["transformer_loading_percent"])) > 100
    assert made.shortfalls == []
    net, frame = pandapower.networks.create_kerber_landnetz_freileitung_1(), made.to_frame()
    for _, row in frame.iterrows():  # the network's own 13 loads stand at the farms' buses
        net.load["p_mw"] = [row[f"{name}_kw"] / 1000 for name in made.members]
        net.load["q_mvar"] = [row.get(f"network_{name}_kvar", 0.0) / 1000 for name in made.members]
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.between(0.95, 1.05).all()
        assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) <= 100


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"buses": {"roof": "ende"}}, "Did you mean 'end'"),
        ({"buses": {"roof": "cut off"}}, "nothing supplies"),
        ({"buses": {"rof": 1}}, "lacks roof"),
        ({"file": __file__}, "is no pandapower network"),
        ({"file": "nowhere.json"}, "Check the path"),
        ({"standard": "cigre_lv"}, "either"),
        ({"max_reactive_kvar": {"house": 1}}, "has no bus"),
    ],
)
def test_bad_input_is_named(cable, changes, words):
    with pytest.raises(gridkeel.InputError, match=words):
        site(1, {"roof": pv(1)}, network=cable | changes)

import numpy as np
import pandas as pd
import pytest
from sites import DEMO, START, battery, listed, load, pv, site

import gridkeel
from gridkeel.lp import SolveError, Solver
from gridkeel.model.command import Command
from gridkeel.model.operation import ANY_POWER, Rule
from gridkeel.simulation.closed_loop import simulate
from gridkeel.simulation.plant import Actuals, carry_out, moment
from gridkeel.trading.controller import TradingController

END = "2024-06-03T04:00"
TARIFF = {"import_price_per_kwh": listed(0.1, 0.3, 0.2, 0.5), "export_price_per_kwh": 0.05}


def test_the_baselines_by_hand():
    assets = {"home": load(1, 1, 1, 6), "roof": pv(0, 9, 0, 0), "b": battery(wear_cost_per_kwh=0.01)}
    result = gridkeel.backtest(site(4, assets, tariff=TARIFF), START, END)
    assert result.costs["idle"] == pytest.approx(0.1 - 0.4 + 0.2 + 3)
    assert result.costs["self_consumption"] == pytest.approx(0.1 - 0.15 + 1 + 0.05)
    assert result.costs["perfect"] == pytest.approx(0.2 - 0.15 + 0.5 + 0.06)  # one kWh more is bought at 0.1
    assert result.to_frame("self_consumption")["b_soc"].tolist() == pytest.approx([0, 0.5, 0.4, 0])


@pytest.mark.parametrize(("net_kw", "expected_kw"), [(-9, 3), (-1, 1), (1, -1), (4, -2), (9, -3), (20, -5)])
def test_the_plant_follows_the_band_and_defends_the_cap(net_kw, expected_kw):
    described = site(1, {"home": load(net_kw), "b": battery(initial_soc=0.5)})
    step = described.timeline.step_at(START)
    state = described.initial_state(step)
    command = Command({"home": Rule(np.inf), "b": Rule(0, (-2, 3), ANY_POWER)}, cap_kw=6)
    result = carry_out(described, state, command, moment(described, state, step, Actuals(described.archive)))
    assert result.metered.power_kw["b"] == pytest.approx(expected_kw)


@pytest.mark.parametrize("command", ["follow", "setpoint"])
@pytest.mark.parametrize("seed", range(8))
def test_the_ledger_equals_the_plan_when_the_forecast_comes_true(seed, command):
    random = np.random.default_rng(seed)
    demand, sun, buy, sell = (random.uniform(*ends, 12).tolist() for ends in ((0, 8), (0, 9), (0.1, 0.4), (-0.1, 0.1)))
    b = battery(
        charge_efficiency=0.9, discharge_efficiency=0.85, wear_cost_per_kwh=0.02, initial_soc=0.5, final_soc=0.2
    )
    tariff = {"import_price_per_kwh": listed(*buy), "export_price_per_kwh": listed(*sell)}
    tariff["peak_charges"] = [{"price_per_kw": 0.5, "peak_so_far_kw": 0}]
    assets = {"home": load(*demand), "roof": pv(*sun, curtailable=True), "b": b}
    described = site(12, assets, tariff=tariff, planning={"replan_every": "12h", "command": command})
    run = gridkeel.backtest(described, START, "2024-06-03T12:00", ["controller"]).runs["controller"]
    assert run.costs == pytest.approx(gridkeel.plan(described, START).costs, abs=1e-5)


def demo_data():
    table = pd.read_csv(DEMO.parent / "synthetic.csv")
    return table.set_index(pd.to_datetime(table.pop("time"), utc=True).dt.tz_convert("Europe/Zurich"))


def demo_with(data, **planning):
    changes = {"assets.building.measured_kw": data["load_kw"], "assets.roof.measured_kw": data["pv_kw"]}
    changes["tariff.import_price_per_kwh"] = data["spot_eur_per_mwh"] / 1000 + 0.12
    changes["tariff.export_price_per_kwh"] = data["spot_eur_per_mwh"] / 1000
    return gridkeel.load_site(DEMO, changes | {"planning": planning, "step": "1h"})


@pytest.mark.parametrize("planning", [{}, {"method": "deterministic"}, {"value_stores": False, "scenarios": 8}])
def test_no_decision_depends_on_what_is_not_yet_known(planning):
    def commands(data):
        described, made = demo_with(data, **planning), []

        class Recording(TradingController):
            def command(self, known, state, now):
                made.append(super().command(known, state, now))
                return made[-1]

        first = described.timeline.step_at("2024-05-28T00:00")
        simulate(described, Recording(described), described.timeline.span(first, first + 14))
        return made

    other = demo_data()
    other.loc["2024-05-28 12:00":, ["load_kw", "pv_kw"]] *= 3
    other.loc["2024-05-29":, "spot_eur_per_mwh"] *= -5
    true, changed = commands(demo_data()), commands(other)
    assert true[:13] == changed[:13]
    assert true[13] != changed[13]


def test_the_controller_beats_the_inverter_s_rule_and_set_points():
    result = gridkeel.backtest(demo_with(demo_data()), "2024-05-20", "2024-06-01", workers=1)
    assert result.share("self_consumption") + 0.2 < result.share("controller") < 1
    fixed = demo_with(demo_data(), method="deterministic", command="setpoint")
    assert (
        gridkeel.backtest(fixed, "2024-05-20", "2024-06-01", "controller").costs["controller"]
        > result.costs["controller"]
    )


def test_on_a_flat_tariff_it_loses_nothing_to_that_rule():
    flat = {"tariff": {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.08}, "step": "1h"}
    costs = gridkeel.backtest(gridkeel.load_site(DEMO, flat), "2024-05-20", "2024-05-27", workers=1).costs
    assert costs["controller"] == pytest.approx(costs["self_consumption"], abs=0.002 * costs["idle"])


def test_when_planning_fails_the_last_plan_is_followed_and_then_the_safe_rule(monkeypatch):
    solve, calls = Solver.solve, []

    def once(self, program):
        calls.append(program)
        if len(calls) > 1:
            raise SolveError("time limit")
        return solve(self, program)

    monkeypatch.setattr(Solver, "solve", once)
    described = site(2, {"home": load(0, 2, 1, 1), "b": battery(final_soc=0.3)}, tariff=TARIFF)
    result = gridkeel.backtest(described, START, END, ["controller"])
    assert result.to_frame()["b_kw"].tolist() == pytest.approx([5, -2, -1, -1])
    assert "3 times" in result.runs["controller"].notes[0]


def test_perfect_is_a_bound_where_its_integers_stay_open():
    random = np.random.default_rng(0)
    tariff = {"import_price_per_kwh": listed(*random.uniform(0.1, 0.2, 480)), "export_price_per_kwh": 0.3}
    assets = {"home": load(*random.uniform(0, 4, 480)), "b": battery(charge_efficiency=0.9)}
    described = site(24, assets, tariff=tariff, planning={"time_limit": 0, "mip_gap": 0})
    result = gridkeel.backtest(described, START, "2024-06-23", ["perfect", "idle"], workers=1)
    assert result.to_json()["policies"]["perfect"]["is_bound"]
    assert result.costs["perfect"] < result.costs["idle"]


def test_policies_on_the_cores_give_what_they_give_in_turn():
    arguments = (gridkeel.load_site(DEMO), "2024-05-20", "2024-05-25", ["idle", "self_consumption", "perfect"])
    assert gridkeel.backtest(*arguments, workers=2).costs == gridkeel.backtest(*arguments, workers=1).costs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "2024-05-02", "--to", "2024-05-01"], "is not after"),
        (["--from", "2023-05-01", "--to", "2024-05-01"], "covers 2024-04-01"),
        (["--from", "yesterday"], "is not a time"),
        (["--policies", "idel"], "Did you mean 'idle'?"),
        (["--log", "/no/such/folder/log.csv"], "cannot be written"),
    ],
)
def test_a_bad_backtest_is_refused(cli, arguments, message):
    ran = cli("backtest", DEMO, *arguments)
    assert ran.code == 2
    assert message in ran.err


def test_the_backtest_command(cli, tmp_path):
    period = ("--from", "2024-05-20", "--to", "2024-05-20T06:00")
    ran = cli("backtest", DEMO, *period, "--policies", "controller,paper,idle", "--log", tmp_path / "log.csv")
    assert "against idle" in ran.out
    log = pd.read_csv(tmp_path / "log.csv")
    assert list(log) == ["time", "grid_kw", "building_kw", "roof_kw", "battery_kw", "battery_soc"]
    assert log["grid_kw"].tolist() == pytest.approx(
        log[["building_kw", "roof_kw", "battery_kw"]].sum(axis=1).tolist(), abs=1e-6
    )

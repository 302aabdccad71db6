"""A battery that takes only modes."""

from itertools import groupby

import pytest
from sites import DEMO, START, battery, listed, load, pv, site

import gridkeel

SURE = {"errors": {"model": "gaussian", "load_sigma": 1e-3, "generation_sigma": 1e-3}}
ON_EITHER_STRATEGY = pytest.mark.parametrize("planning", [SURE, {"method": "deterministic"}])


def run(planning, prices, demand, *, soc=0, export=0, **modes):
    tariff = {"import_price_per_kwh": listed(*prices, *[0] * 6), "export_price_per_kwh": export}
    assets = {"home": load(*demand, *[0] * 6), "b": battery(initial_soc=soc, wear_cost_per_kwh=0.01)}
    made = site(5, assets, tariff=tariff, planning=planning | {"command": "modes", "modes": modes})
    return gridkeel.backtest(made, START, f"2024-06-03T{len(prices):02}:00", ["controller"]).to_frame()


@ON_EITHER_STRATEGY
def test_it_charges_when_cheap_holds_when_middling_and_follows_when_expensive(planning):
    log = run(planning, [0.1, 0.3, 0.9], [1, 2, 5], min_saving=0.001)
    assert list(log["b_mode"]) == ["charge", "hold", "auto"]
    assert list(log["b_kw"]) == pytest.approx([5, 0, -5], abs=0.05)


@ON_EITHER_STRATEGY
def test_it_discharges_to_the_grid_when_that_pays(planning):
    log = run(planning, [0.9, 0.1], [1, 1], soc=0.5, export=listed(0.8, *[0] * 9))
    assert (log["b_mode"].iloc[0], log["b_kw"].iloc[0]) == ("discharge", pytest.approx(-5))


@ON_EITHER_STRATEGY
def test_it_uses_only_the_modes_and_the_powers_that_there_are(planning):
    assert set(run(planning, [0.1, 0.3, 0.9], [1, 2, 5], available=["auto", "hold"])["b_mode"]) <= {"auto", "hold"}
    assert run(planning, [0.1, 0.9], [1, 4])["b_kw"].iloc[0] == pytest.approx(4, abs=0.45)
    assert run(planning, [0.1, 0.9], [1, 4], takes_watts=False)["b_kw"].iloc[0] == pytest.approx(5)


@ON_EITHER_STRATEGY
def test_a_mode_stays_for_its_least_time_and_until_a_change_saves_enough(planning):
    assert list(run(planning, [0.1, 0.3, 0.9], [1, 2, 5], min_stay="2h")["b_mode"]) == ["charge", "charge", "auto"]
    assert list(run(planning, [0.1, 0.3, 0.9], [1, 2, 5], min_saving=100)["b_mode"]) == ["charge"] * 3


def test_hold_still_takes_a_surplus():
    assets = {"home": load(2, 0, 5, 0), "roof": pv(0, 3, 0, 0), "b": battery(initial_soc=0.2)}
    tariff = {"import_price_per_kwh": listed(0.2, 0.2, 0.9, 0)}
    made = site(3, assets, tariff=tariff, planning={"command": "modes", "modes": {"available": ["hold"]}})
    assert list(gridkeel.backtest(made, START, "2024-06-03T02:00", ["controller"]).to_frame()["b_kw"]) == [0, 3]


def test_the_command_line_shows_the_modes(cli, tmp_path):
    flags = "--set", "planning.command=modes", "--set", "step=1h"
    assert cli("plan", DEMO, *flags, "--json").json["command"]["assets"]["battery"]["mode"]
    cli("backtest", DEMO, *flags, "--from", "2024-05-20", "--to", "2024-05-22", "--log", tmp_path / "log.csv")
    header, *rows = (line.split(",") for line in (tmp_path / "log.csv").read_text().splitlines())
    modes = [row[header.index("battery_mode")] for row in rows]
    assert "auto" in modes and len(list(groupby(modes))) <= 20


def test_modes_in_which_it_cannot_stay_are_refused():
    with pytest.raises(gridkeel.InputError, match="Add auto or hold"):
        run({}, [0.1], [1], available=["charge"])

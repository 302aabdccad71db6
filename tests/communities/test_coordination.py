import importlib.util
from pathlib import Path

import numpy as np
import pytest
from community_sites import community, planned, write_community
from sites import START, battery, listed, load, pv

from gridkeel.parallel.workers import Failure, Workers
from gridkeel.site.load_community import load_community
from gridkeel.studies.community import plan as planning
from gridkeel.studies.community.plan import plan_community

ADMM = {"coordination": "distributed"}


def street(seed, hours=8):
    random = np.random.default_rng(seed)
    members = {
        f"m{at}": {
            "house": load(*random.uniform(0.5, 3, hours)),
            "roof": pv(*random.uniform(0, 3, hours) * (at % 2), curtailable=True),
            "battery": battery(charge_efficiency=0.9, initial_soc=0.3, final_soc=0.3, wear_cost_per_kwh=0.01 * at),
        }
        for at in range(4)
    }
    tariff = {"import_price_per_kwh": listed(*random.uniform(0.1, 0.5, hours)), "export_price_per_kwh": 0.05}
    return members, tariff


@pytest.mark.parametrize("seed", range(6))
def test_admm_reaches_the_central_cost(tmp_path, seed):
    members, tariff = street(seed)
    shared = {"tariff": tariff, "sharing": {"fee_per_kwh": 0.02}, "assets": {"store": battery(final_soc=0)}}
    loaded = community(
        tmp_path, 8, members, grid={"max_import_kw": 9}, **(shared if seed % 2 else {"own": {"tariff": tariff}})
    )
    central, agreed = (plan_community(loaded.coordinated(way), START, workers=1) for way in ("central", "distributed"))
    assert central.expected_cost - 1e-4 <= agreed.expected_cost <= 1.005 * central.expected_cost
    assert agreed.report["converged"]
    assert agreed.report["primal_residual_kw"] < 0.02
    assert not agreed.report["is_heuristic"]
    assert agreed.plan.grid_kw.max() <= 9 + 1e-4


@pytest.mark.parametrize("rounds", [1, 2, 5])
@pytest.mark.parametrize("seed", range(4))
def test_stopped_early_it_still_holds_the_limit(tmp_path, seed, rounds):
    members, tariff = street(seed)
    grid = {"max_import_kw": 6.5, "max_export_kw": 1}
    made = planned(tmp_path, 8, members, tariff=tariff, grid=grid, sharing=ADMM | {"max_rounds": rounds})
    total_kw = sum(member.grid_kw for member in made.members.values())
    assert (made.report["rounds"], made.shortfalls) == (rounds, [])
    assert -1 - 1e-4 <= total_kw.min() <= total_kw.max() <= 6.5 + 1e-4
    assert "stopped after" in made.notes[-1]


@pytest.mark.parametrize(("limit_kw", "bob_kw", "excess_kw"), [(5, 1, []), (3, 0, [1])])
def test_a_silent_member_is_counted_at_its_last_plan(tmp_path, limit_kw, bob_kw, excess_kw):
    """Ann's first plan takes 4 kW in the cheap hour. Bob gets what is left, if anything."""
    members = {name: {"house": load(0, 2, 2), "battery": battery(final_soc=0)} for name in ("ann", "bob")}
    keys = {"tariff": {"import_price_per_kwh": listed(0.1, 0.3, 0.3)}}
    path = write_community(tmp_path, 3, members, own=keys, grid={"max_import_kw": limit_kw}, sharing=ADMM)
    made = plan_community(load_community(path, {"members.ann.silent_after_rounds": 1}), START, workers=1)
    assert [plan.grid_kw[0] for plan in made.members.values()] == pytest.approx([4, bob_kw], abs=0.01)
    assert [each.amount for each in made.shortfalls] == pytest.approx(excess_kw, abs=1e-3)
    assert made.report["silent"] == ["ann"]


def test_a_member_whose_worker_fails_is_silent(tmp_path, monkeypatch):
    class Dropping(Workers):
        rounds = 0

        def each(self, work, cases, underway=None):
            self.rounds += 1
            for name, answer in super().each(work, cases):
                yield name, Failure("no line") if name == "m0" and self.rounds > 3 else answer

    monkeypatch.setattr(planning, "open_workers", lambda *_: Dropping())
    members, tariff = street(0)
    made = planned(tmp_path, 8, members, tariff=tariff, grid={"max_import_kw": 9}, sharing=ADMM)
    assert "m0 fell silent (no line)" in made.notes[0]
    assert made.plan.grid_kw.max() <= 9 + 1e-4


def test_with_on_off_assets_it_says_that_it_is_a_heuristic(tmp_path):
    unit = {"type": "generator", "min_kw": 3, "max_kw": 6, "cost_per_kwh": 0.35, "start_cost": 0.1}
    members = {"ann": {"house": load(4, 4)}, "bob": {"house": load(4, 1), "unit": unit}}
    keys = {"tariff": {"import_price_per_kwh": 0.3}, "grid": {"max_import_kw": 6}}
    made = planned(tmp_path, 2, members, sharing=ADMM | {"max_rounds": 10}, **keys)
    assert made.report["is_heuristic"]
    assert "heuristic" in made.notes[-1]
    assert made.shortfalls == []


def test_selfish_members_reach_the_equilibrium_worked_by_hand(tmp_path):
    """Each buys x now and 4 − x later. 0.1 + 0.05 × 3x = 0.3 + 0.05 × 3 (4 − x) gives x = 8 / 3."""
    members = {name: {"house": load(0, 4), "battery": battery(final_soc=0)} for name in ("ann", "bob")}
    sharing = {"coordination": "selfish", "price_rise_per_kw": 0.05}
    made = planned(tmp_path, 2, members, tariff={"import_price_per_kwh": listed(0.1, 0.3)}, sharing=sharing)
    assert [plan.grid_kw[0] for plan in made.members.values()] == pytest.approx([8 / 3, 8 / 3], abs=0.01)
    assert made.report["most_gain_by_deviating"] < 1e-4
    assert (made.report["central_cost"], made.report["cost_above_central"]) == pytest.approx((0.8, 1.6 / 3), abs=0.005)


def test_stopped_early_a_selfish_member_could_still_gain(tmp_path):
    members, tariff = street(0)
    gains = [
        planned(tmp_path, 8, members, tariff=tariff, sharing={"coordination": "selfish", "max_rounds": rounds}).report
        for rounds in (1, 300)
    ]
    assert gains[0]["most_gain_by_deviating"] > 0.01 > 1e-4 > gains[1]["most_gain_by_deviating"]


@pytest.mark.parametrize(
    ("method", "day", "limit_kw"),
    [("deterministic", "2017-01-15", 20), ("stochastic", "2017-03-15", 5.8)],  # in March, the limit sets the price
)
def test_admm_is_within_half_a_percent_on_the_citylearn_homes(shared, tmp_path, method, day, limit_kw):
    spec = importlib.util.spec_from_file_location("homes", Path(__file__).parents[2] / "benchmarks" / "many_homes.py")
    spec.loader.exec_module(homes := importlib.util.module_from_spec(spec))
    loaded = load_community(homes.community(tmp_path, limit_kw), {"planning.method": method})
    central, agreed = (plan_community(loaded.coordinated(way), day, workers=1) for way in ("central", "distributed"))
    assert central.alone_kw.max() > limit_kw >= agreed.plan.grid_kw.max() - 1e-4
    assert agreed.expected_cost == pytest.approx(central.expected_cost, rel=0.005)
    assert agreed.plan.objective == pytest.approx(central.plan.objective, rel=0.01)


@pytest.mark.parametrize("money", [1, 1000])
def test_admm_settles_where_batteries_dwarf_the_usual_exchange(tmp_path, money):
    """In any currency. Six homes need 0.2 kW, and could each take 5 kW."""
    members = {f"m{at}": {"house": load(0.2, 0.2, 0.2, 0.2), "battery": battery(final_soc=0)} for at in range(6)}
    tariff = {"import_price_per_kwh": listed(*np.array([0.1, 0.2, 0.5, 0.5]) * money)}
    made = planned(tmp_path, 4, members, own={"tariff": tariff}, grid={"max_import_kw": 2.4}, sharing=ADMM)
    assert made.report["converged"]
    assert made.expected_cost == pytest.approx(2.4 * (0.1 + 0.2) * money, rel=0.005)

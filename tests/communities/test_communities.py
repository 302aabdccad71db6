import json
from functools import partial

import jsonschema
import numpy as np
import pytest
from community_sites import TARIFF, community, planned, write_community
from sites import EXAMPLES, START, battery, listed, load, pv, site

import gridkeel
from gridkeel.community import cost_allocation
from gridkeel.site.load_community import load_community
from gridkeel.site.yaml_text import parse_yaml
from gridkeel.studies.community.backtest import backtest_community
from gridkeel.studies.community.offer import offer_community
from gridkeel.studies.community.plan import plan_community

NEIGHBOURS = {"ann": {"roof": pv(4)}, "bob": {"house": load(3)}, "cat": {"house": load(3)}}
STORERS = {name: {"house": load(0, 4), "battery": battery(final_soc=0)} for name in ("ann", "bob")}
CHEAP_FIRST = {"import_price_per_kwh": listed(0.1, 0.3)}
END = "2024-06-03T02:00"


def by_rule(made, rule):
    return [own["bills"][rule] for own in made.bills.values()]


def test_bills_by_hand(tmp_path):
    """4 kWh are shared and 2 bought. Shapley: ann with one neighbour costs −0.1, and the neighbours together 1.8."""
    made = planned(tmp_path, 1, NEIGHBOURS, tariff=TARIFF)
    assert (made.expected_cost, made.alone_cost) == pytest.approx((0.6, 1.4))
    assert by_rule(made, "pro_rata") == pytest.approx([0, 0.3, 0.3])
    assert by_rule(made, "mid_market") == pytest.approx([-0.8, 0.7, 0.7])
    assert by_rule(made, "shapley") == pytest.approx([-2.6 / 3, 2.2 / 3, 2.2 / 3])
    assert made.to_json()["flows"] == [{"from": "ann", "to": name, "kwh": pytest.approx(2)} for name in ("bob", "cat")]


def test_a_member_who_loses_is_flagged(cli, tmp_path):
    path = write_community(tmp_path, 1, NEIGHBOURS, tariff=TARIFF, sharing={"billing": "pro_rata"})
    assert [own["loses"] for own in cli("plan", path, "--json").json["members"].values()] == [True, False, False]
    assert "ann pays 0.40 EUR more than alone" in cli("plan", path).out


def test_the_fee_is_paid_on_shared_energy_alone(tmp_path):
    keys = {"tariff": TARIFF, "sharing": {"fee_per_kwh": 0.05}, "assets": {"hall": load(1)}}
    made = planned(tmp_path, 1, NEIGHBOURS, **keys)
    assert made.plan.costs == pytest.approx({"import": 0.9, "export": 0, "sharing_fee": 0.2})
    run = backtest_community(made.community, START, "2024-06-03T01:00", ["controller"]).runs["controller"]
    assert run.costs == pytest.approx(made.plan.costs)


def test_sampled_shapley_values_lie_within_their_error(tmp_path, monkeypatch):
    random = np.random.default_rng(1)
    members = {f"m{at}": {"it": (pv if at % 2 else load)(*random.uniform(0, 5, 3))} for at in range(7)}
    exact = by_rule(planned(tmp_path, 3, members, tariff=TARIFF), "shapley")
    monkeypatch.setattr(cost_allocation, "EXACT_UP_TO", 2)
    made = planned(tmp_path, 3, members, tariff=TARIFF)
    errors = np.array([own["shapley_error"] for own in made.bills.values()])
    assert (errors > 0).all()
    assert (np.abs(np.subtract(by_rule(made, "shapley"), exact)) < 4 * errors).all()
    assert sum(by_rule(made, "shapley")) == pytest.approx(made.expected_cost)


@pytest.mark.parametrize("seed", range(4))
def test_a_central_plan_is_that_of_one_site_with_all_the_assets(tmp_path, seed):
    random = np.random.default_rng(seed)

    def scenarios():
        return [listed(*random.uniform(0, 6, 5)) for _ in range(3)]

    members = {
        name: {
            "house": {"type": "load", "scenarios_kw": scenarios()},
            "roof": {"type": "pv", "scenarios_kw": scenarios(), "curtailable": bool(seed % 2)},
            "battery": battery(charge_efficiency=0.9, final_soc=0.2, wear_cost_per_kwh=0.01),
        }
        for name in "abc"
    }
    peak = [{"price_per_kw": 0.2, "peak_so_far_kw": 1}]
    prices = {"import_price_per_kwh": listed(*random.uniform(0.1, 0.4, 5)), "export_price_per_kwh": -0.02}
    keys = {"tariff": prices | {"peak_charges": peak}, "grid": {"max_import_kw": 14}}
    made = planned(tmp_path, 5, members, **keys)
    merged = {f"{name} {key}": asset for name, assets in members.items() for key, asset in assets.items()}
    assert made.expected_cost == pytest.approx(gridkeel.plan(site(5, merged, **keys), START).expected_cost, abs=1e-4)
    for rule in ("pro_rata", "mid_market", "shapley"):
        assert sum(by_rule(made, rule)) == pytest.approx(made.expected_cost)


def test_members_keep_their_own_tariffs_behind_a_shared_limit(tmp_path):
    """5 of the 8 kWh fit into the cheap hour. Alone, all 8 are bought there."""
    keys = {"own": {"tariff": CHEAP_FIRST}, "grid": {"max_import_kw": 5}}
    made = planned(tmp_path, 2, STORERS, **keys)
    assert (made.expected_cost, made.alone_cost) == pytest.approx((1.4, 0.8))
    assert made.plan.grid_kw == pytest.approx([5, 3])
    alone = planned(tmp_path, 2, STORERS, sharing={"coordination": "alone"}, **keys)
    assert [(each.part, each.amount) for each in alone.shortfalls] == [("grid", pytest.approx(3))]


def test_a_members_own_limit_and_wishes_hold(tmp_path):
    members = {"ann": {"battery": battery(final_soc=1)}, "bob": {"roof": pv(9, 9)}}
    made = planned(tmp_path, 2, members, own={"grid": {"max_import_kw": 2}}, tariff=TARIFF)
    assert made.members["ann"].grid_kw == pytest.approx([2, 2])
    assert [(each.part, each.amount) for each in made.shortfalls] == [("ann.battery", pytest.approx(6))]


def test_a_common_battery_serves_all_and_is_absent_alone(tmp_path):
    members = {"ann": {"roof": pv(4, 0)}, "bob": {"house": load(0, 4)}}
    made = planned(tmp_path, 2, members, tariff=TARIFF, assets={"store": battery(final_soc=0)})
    assert (made.expected_cost, made.alone_cost) == pytest.approx((0, 0.8))
    assert sum(own["gain"] for own in made.bills.values()) == pytest.approx(0.8)


@pytest.mark.parametrize("own_tariffs", [False, True])
def test_with_a_certain_future_the_backtest_earns_the_plan(tmp_path, own_tariffs):
    keys = {"own": {"tariff": CHEAP_FIRST}} if own_tariffs else {"tariff": CHEAP_FIRST}
    made = community(tmp_path, 2, STORERS, grid={"max_import_kw": 5}, planning={"replan_every": "2h"}, **keys)
    result = backtest_community(made, START, END, ["controller", "distributed", "alone", "idle", "perfect"], workers=1)
    expected = {"controller": 1.4, "distributed": 1.4, "alone": 0.8, "idle": 2.4, "perfect": 1.4}
    assert result.costs == pytest.approx(expected, abs=0.005)
    assert [result.runs[name].tallies["beyond_connection_kwh"] for name in ("controller", "alone")] == pytest.approx(
        [0, 3]
    )
    assert sum(own["bill"] for own in result.bills.values()) == pytest.approx(1.4)


def test_a_neighbours_battery_takes_a_surplus_before_pv_is_cut(tmp_path):
    roof = {
        "type": "pv",
        "forecast_kw": listed(2),
        "measured_kw": listed(9) | {"published": "after"},
        "curtailable": True,
    }
    members = {"ann": {"roof": roof}, "bob": {"battery": battery()}}
    made = community(
        tmp_path, 1, members, tariff=TARIFF, grid={"max_export_kw": 3}, planning={"method": "deterministic"}
    )
    log = backtest_community(made, START, "2024-06-03T01:00", ["controller"]).runs["controller"].log
    assert [log[key][0] for key in ("grid_kw", "bob_battery_kw", "ann_roof_kw")] == pytest.approx([-3, 5, -8])


def test_a_community_offers_capacity_at_its_connection(tmp_path):
    members = {name: {"house": load(0, 4), "battery": battery(final_soc=0, max_charge_kw=3)} for name in "ab"}
    made = community(tmp_path, 2, members, own={"tariff": TARIFF}, grid={"max_import_kw": 10})
    offer = offer_community(made, START, "2024-06-03T01:00", END, 1.0)
    assert (offer.limit_kw, offer.offer_kw, offer.expected_cost) == pytest.approx((2, 8, 8 * 0.3 - 8))


def test_the_example_saves_against_its_members_alone(cli, tmp_path):
    path, period = EXAMPLES / "community" / "community.yaml", ("--from", "2024-05-01", "--to", "2024-05-02")
    ran = cli("backtest", path, *period, "--json", "--html", tmp_path / "b.html", "--workers", 1).json
    costs = {name: policy["cost"] for name, policy in ran["policies"].items()}
    assert costs["perfect"] <= costs["controller"] < costs["self_consumption"] < costs["alone"]
    assert sum(own["gain"] for own in ran["members"].values()) == pytest.approx(ran["saving"])
    assert "Flows between members" in (tmp_path / "b.html").read_text()


def test_the_page_draws_flows_and_keeps_names_as_text(cli, tmp_path, browser):
    members = {"<i>ann": NEIGHBOURS["ann"], "bob": NEIGHBOURS["bob"]}
    path = write_community(tmp_path, 1, members, tariff=TARIFF, sharing={"coordination": "distributed"})
    assert cli("plan", path, "--html", tmp_path / "c.html", "--workers", 1).code == 0
    page = browser.new_page()
    page.set_default_timeout(120_000)
    page.goto((tmp_path / "c.html").as_uri())
    page.wait_for_selector(".sankey-link", state="attached")
    assert page.locator(".sankey-link").count() == 2
    assert sorted(page.locator(".node-label").all_text_contents()) == ["<i>ann", "bob", "grid"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("members.ann.site=nobody.yaml", "members.ann: "),
        ("members.ann.site=community.yaml", "is no site file"),
        ("members.ann.step=30min", "step"),
        ("members.bob.currency=CHF", "has the currency CHF, and the community EUR"),
        ("members.bob.assets.house.type=lod", "Did you mean 'load'"),
        ("members.dan.step=1h", "names no member"),
        ("members={}", "must name 1 to"),
        ("sharing.coordination=admm", "'distributed'"),
        ("sharing={fee_per_kwh: 1}", "Give the community a `tariff`"),
        ("assets.ann={type: load, measured_kw: 1}", "also the name of a common asset"),
        ("planning.method=robust", "planning"),
        ("tarif={}", "Did you mean 'tariff'"),
        ("members.ann.flexibility={}", "Move that block to the community file"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, changes, words):
    ran = cli("plan", write_community(tmp_path, 1, NEIGHBOURS), "--set", changes)
    assert (ran.code, words in ran.err, "community.yaml" in ran.err or "--set" in ran.err) == (2, True, True), ran.err


def test_a_dict_of_members_is_planned_from_python(tmp_path):
    write_community(tmp_path, 1, NEIGHBOURS)
    loaded = load_community({"members": {"x": str(tmp_path / "bob.yaml")}, "tariff": TARIFF})
    assert plan_community(loaded).to_frame().iloc[0].to_dict() == {"grid_kw": 3, "x_kw": 3, "x.house_kw": 3}


def test_check_lists_the_members_series(cli):
    found = cli("check", EXAMPLES / "community" / "community.yaml", "--json").json
    assert found["assets"] == ["north", "south", "flat", "bakery"]
    assert "members.south.assets.roof.measured_kw" in found["series"]


def test_members_hold_the_communitys_reserves(tmp_path):
    """Each battery could give 5 kW for an hour, but its own connection lets only 2 kW out. Today's gate has closed."""
    members = {name: {"battery": battery(initial_soc=1, final_soc=1)} for name in "ab"}
    product = {"direction": "up", "capacity_price_per_kw_hour": 0.05, "call_probability": 0}
    keys = {"tariff": {"import_price_per_kwh": 0.3}, "reserves": {"aggregator": True, "products": {"up": product}}}
    made = community(tmp_path, 25, members, own={"grid": {"max_export_kw": 2}}, **keys)
    assert plan_community(made, START).plan.costs["up_capacity"] == pytest.approx(-4 * 0.05)
    with pytest.raises(gridkeel.InputError, match="Use `central`"):
        plan_community(made.coordinated("distributed"), START)


def test_a_plans_saving_values_the_energy_left_alike(tmp_path):
    """Alone, ann stores her 4 kWh, which would cost 0.30 each to put back. So giving them to bob saves nothing."""
    members = {"ann": {"roof": pv(4), "battery": battery()}, "bob": {"house": load(6)}}
    made = planned(tmp_path, 1, members, tariff=TARIFF)
    assert (made.alone_cost, made.expected_cost) == pytest.approx((1.8, 0.6))
    assert (made.to_json()["saving"], made.bills["ann"]["adjustment"]) == pytest.approx((0, 1.2))


def test_emptying_a_common_battery_is_no_saving(tmp_path):
    made = planned(tmp_path, 1, {"bob": {"house": load(6)}}, tariff=TARIFF, assets={"store": battery(initial_soc=0.4)})
    assert (made.expected_cost, made.saving) == pytest.approx((0.6, 0))


@pytest.mark.parametrize(("response_time", "bid_kw"), [("1s", 10), ("5min", 5)])
def test_members_bid_as_one_what_none_could_alone(tmp_path, cli, response_time, bid_kw):
    """Each battery gives 5 kW. One that is too slow for the product stays out."""
    full = partial(battery, initial_soc=1, final_soc=1)
    members = {"ann": {"battery": full()}, "bob": {"battery": full(response_time=response_time)}}
    product = {"direction": "up", "capacity_price_per_kw_hour": 0.05, "call_probability": 0, "activation_time": "30s"}
    reserves = {"products": {"up": product | {"min_bid_kw": bid_kw}}}
    path = write_community(tmp_path, 4, members, tariff={"import_price_per_kwh": 0.3}, reserves=reserves)
    found = json.loads(cli("bid", path, "--at", START, "--json").out)
    assert found["reserves"]["up"]["capacity_kw"] == pytest.approx([bid_kw] * 24)
    assert gridkeel.bid_community(load_community(path), at=START).costs == {"up_capacity": pytest.approx(-1.2 * bid_kw)}


def test_the_schema_takes_the_example_and_no_stray_key(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema", "--community").out))
    validator.check_schema(validator.schema)
    written = parse_yaml((EXAMPLES / "community" / "community.yaml").read_text(), "example")[0]
    for good in (
        written,
        {"members": ["a.yaml"]},
        {"members": {"a": {"token_env": "A"}}, "sharing": {"silent_after": "5s"}},
    ):
        validator.validate(good)
    for bad in (
        {"members": {}},
        {"members": {"a": {"file": "a.yaml"}}},
        {"sharing": {"billing": "even"}},
        {"tarif": {}},
    ):
        assert not validator.is_valid(written | bad)
    assert (
        cli("schema", "--community", "--markdown").out == (EXAMPLES.parent / "docs" / "community-file.md").read_text()
    )

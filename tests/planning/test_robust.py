import numpy as np
import pytest
from island_sites import NO_GRID, generator, run, tariff
from pytest import approx
from sites import DEMO, EXAMPLES, START, battery, listed, load, plan, pv, site

import gridkeel
from gridkeel.control.decision import Decision
from gridkeel.control.pipeline import command_for
from gridkeel.errors import InputError
from gridkeel.simulation.ledger import settle
from gridkeel.simulation.plant import Actuals, carry_out, moment

PAPER = EXAMPLES / "papers" / "robust_prosumers" / "site.yaml"


def paper(**changes):
    return gridkeel.plan(gridkeel.load_site(PAPER, {f"planning.{key}": value for key, value in changes.items()}))


def robust(least, most, **more):
    return {"method": "robust", "generation_error_kw": [least, most], "robust": more}


@pytest.mark.parametrize(
    ("error_kw", "objective"),
    [(0, 29.059), (100, 29.059), (200, 29.436), (300, 29.956), (400, 30.497), (460, 30.831), (500, 31.061),
     (570, 31.467), (1000, 33.992)],
)  # fmt: skip
def test_the_papers_objectives(error_kw, objective):
    made = paper(generation_error_kw=[-error_kw, error_kw])
    assert (made.objective, made.shortfalls) == (approx(objective, abs=0.001), [])


@pytest.mark.parametrize(
    ("changes", "objective", "powers_kw"),
    [
        ({}, 31.467, (-5075, -105, 6780)),
        ({"method": "deterministic"}, 29.059, (-4725, -475, 6800)),
        (
            {"generation_error_kw": None, "robust": {"error_share": {"turbines": 0.2, "panels": 0.1}}},
            30.831,
            (-5060, -140, 6800),
        ),
    ],
)
def test_the_papers_schedules(changes, objective, powers_kw):
    made = paper(**changes)
    assert made.objective == approx(objective, abs=0.001)
    assert [made.assets[name]["power_kw"][0] for name in ("diesels", "battery", "town")] == approx(powers_kw, abs=0.5)


def test_beyond_what_can_be_covered_it_says_how_much_is(cli):
    made = cli("plan", PAPER, "--set", "planning.generation_error_kw=[-1200,1200]", "--json").json
    assert made["robust"]["most_error_kw"] == approx([1150])  # 175 of regulation, 500 of the battery, 475 uncut
    assert [(each["part"], each["amount"]) for each in made["shortfalls"]] == [("robust", approx(50))]
    assert "from -1,150.0 to 1,150.0 kW" in made["notes"][0]


@pytest.mark.parametrize(("budget", "covered_kw"), [(None, 6), ("2h", 12), ("1h", 16)])
def test_stored_energy_holds_for_the_summed_errors_within_the_budget(budget, covered_kw):
    assets = {"battery": battery(capacity_kwh=12, initial_soc=0.5)}
    made = plan(4, assets, grid=NO_GRID, planning=robust(-4, 4, budget=budget))
    assert sum(made.details["robust"]["most_error_kw"]) == approx(covered_kw)


def test_the_grid_takes_the_error_as_far_as_its_connection_goes():
    assets = {"house": load(6), "engine": generator(regulation_cost_per_kw_hour=0.01)}
    made = plan(1, assets, tariff=tariff(0.1), grid={"max_import_kw": 8}, planning=robust(-4, 0))
    assert made.details["robust"]["participation"] == {"engine": approx([0.5]), "grid": approx([0.5])}
    assert made.costs["operating_reserve"] == approx(0.02)


def test_the_worst_case_pays_for_the_errors_within_the_budget():
    prices = {"import_price_per_kwh": {"start": START, "values": [0.1, 0.1]}}
    assets = {"house": load(5, 5), "engine": generator()}
    nominal = plan(2, assets, tariff=prices, planning=robust(-2, 2))
    assert nominal.objective == approx(1.0)
    for budget, objective in ((None, 1.4), ("1h", 1.2), ("30min", 1.1)):
        worst = plan(2, assets, tariff=prices, planning=robust(-2, 2, objective="worst_case", budget=budget))
        assert (worst.expected_cost, worst.objective) == approx((1.0, objective))


def test_the_worst_case_counts_the_peak_at_the_highest_import():
    prices = tariff(0.1) | {"peak_charges": [{"price_per_kw": 2, "per": "month", "peak_so_far_kw": 0}]}
    made = plan(1, {"house": load(5)}, tariff=prices, planning=robust(-2, 2, objective="worst_case"))
    assert (made.expected_cost, made.objective) == approx((5 * 2.1, 7 * 2.1))


def test_history_gives_the_bounds_on_errors_and_on_prices():
    def planned(**more):
        changes = {"planning": {"method": "robust", "robust": more}, "tariff.peak_charges": []}
        return gridkeel.plan(gridkeel.load_site(DEMO, changes), "2024-05-14T06:00")

    narrow, wide = (np.array(planned(confidence=each).details["robust"]["most_error_kw"]) for each in (0.5, 0.95))
    assert (wide >= narrow).all() and wide.sum() > 1.5 * narrow.sum() > 0
    assert planned(objective="worst_case").objective > planned().objective


def test_own_scenarios_give_the_bounds_and_none_is_pointed_out():
    house = {"type": "load", "scenarios_kw": [listed(2), listed(3), listed(7)]}
    found = plan(1, {"house": house}, planning={"method": "robust"}).details["robust"]
    assert (found["least_error_kw"], found["most_error_kw"]) == ([-3], [2])
    assert "covers no error" in plan(1, {"house": load(1)}, planning={"method": "robust"}).notes[0]


def test_the_plant_follows_the_factors():
    house = {"type": "load", "forecast_kw": listed(8), "measured_kw": listed(11)}
    assets = {
        "house": house,
        "engine": generator(min_kw=7, max_kw=9),
        "battery": battery(initial_soc=0.5, final_soc=0.5),
    }
    assets["battery"] |= {"max_charge_kw": 3, "max_discharge_kw": 3, "final_soc": 0}
    planning = {"method": "robust", "robust": {"error_kw": {"house": [-4, 4]}}}
    ran = run(1, assets, grid=NO_GRID, planning=planning)
    assert (ran.log["engine_kw"][0], ran.log["battery_kw"][0]) == approx((-8 - 3 / 4, -3 * 3 / 4))


def test_a_spinning_reserve_starts_another_unit_but_sheds_no_load():
    assets = {"house": load(8, 19, lost_load_cost_per_kwh=2), "engine": generator(count=2, running_cost_per_hour=1)}
    made = plan(2, assets, grid=NO_GRID, planning={"reserve": {"spinning_kw": 4}})
    assert list(made.assets["engine"]["on"]) == [2, 2]
    assert [(each.what, each.amount) for each in made.shortfalls] == [("spinning reserve lacking", approx(3))]


def random_site(random, steps):
    efficiencies = {key: random.uniform(0.7, 1) for key in ("charge_efficiency", "discharge_efficiency")}
    engine = generator(min_kw=random.choice([0, 2]), ramp_kw_per_hour=random.uniform(2, 6), initial_kw=5)
    steps_cut = [{"kw": 3, "price_per_kwh": 0.4}]
    assets = {
        "house": load(*random.uniform(6, 10, steps), lost_load_cost_per_kwh=random.choice([None, 0.5])),
        "roof": pv(*random.uniform(2, 9, steps), curtailable=bool(random.integers(2))),
        "works": {"type": "demand_response", "forecast_kw": 3, "steps": steps_cut, "min_cut_kw": random.choice([0, 1])},
        "engine": engine | {"regulation_kw": random.choice([None, 1.0])},
        "battery": battery(initial_soc=random.uniform(0.2, 0.8), **efficiencies),
    }
    bounds = {"house": [-random.uniform(0, 3), random.uniform(0, 3)], "roof": [-random.uniform(0, 2), 2]}
    planning = {"method": "robust", "robust": {"error_kw": bounds, "budget": random.choice([None, "1h", "150min"])}}
    grid = random.choice([NO_GRID, {"max_import_kw": 3, "max_export_kw": 1}])
    keys = {"grid": grid, "tariff": tariff(*random.uniform(0.05, 0.5, steps)), "planning": planning}
    if random.integers(2):
        keys["circuits"] = {"cables": [{"assets": ["roof", "battery"], "max_export_kw": 11, "max_import_kw": 0.5}]}
    return site(steps, assets, **keys), bounds


def draw_sizes(random, steps, budget):
    """How far towards its bounds each step's error goes: at corners, on one side, or anywhere."""
    sizes = np.clip(budget - random.permutation(steps), 0, 1)
    if random.integers(3) == 0:
        sizes = random.uniform(0, 1, steps)
        sizes *= min(1, budget / sizes.sum())
    return sizes


@pytest.mark.parametrize("seed", range(24))
def test_no_error_that_a_plan_covers_breaks_a_limit(seed):
    """The plant holds every limit by clipping, so it follows the factors exactly only if the plan broke none."""
    random, steps = np.random.default_rng(seed), 5
    described, bounds = random_site(random, steps)
    made, forecast = gridkeel.plan(described, START), Actuals(described.archive)
    assert {each.part for each in made.shortfalls} <= {"robust", "house"}
    found, covered = made.details["robust"], made.markets["robust"]["covered"]
    assert covered.sum() > 0.5
    for draw in range(30):
        sizes = draw_sizes(random, steps, found["budget_steps"]) * covered
        sides = [(1, 0), (0, 1), None][draw % 3]
        state = described.initial_state(made.span.start)
        for lead, step in enumerate(range(made.span.start, made.span.stop)):
            own_sides = zip(bounds, sides or random.integers(2, size=2), strict=True)
            errors = {name: sizes[lead] * bounds[name][side] for name, side in own_sides}
            read = lambda key, at, errors=errors: forecast(key, at) + errors.get(key.split(".")[1], 0)  # noqa: E731
            now = moment(described, state, step, read)
            entry = settle(
                described, state, carry_out(described, state, command_for(Decision.of("robust", made, lead)), now), now
            )
            state, lack_kw = entry.state, errors["house"] - errors["roof"]
            assert found["least_error_kw"][lead] - 1e-6 <= -lack_kw <= found["most_error_kw"][lead] + 1e-6
            own_errors = {"house": errors["house"], "roof": -errors["roof"]}
            for name, own in made.assets.items():
                share = found["participation"].get(name, [0] * steps)[lead]
                expected_kw = own["power_kw"][lead] + own_errors.get(name, 0) - share * lack_kw
                assert entry.log[f"{name}_kw"] == approx(expected_kw, abs=1e-4), (name, lead)
            assert entry.tallies["beyond_connection_kwh"] < 1e-4


@pytest.mark.parametrize(
    ("planning", "text"),
    [
        (robust(5, -5), r"Write the least error first: \[-5, 5\]"),
        ({"generation_error_kw": 5}, "must be two numbers"),
        ({"robust": {"error_share": {"rof": 0.1}}}, "no asset with a forecast power.*roof"),
        (robust(-1, 1, error_share={"roof": 0.1}), "already inside generation_error_kw"),
        (robust(-1, 1) | {"risk": {"weight": 0.5}}, "worst_case"),
        ({"shared": ["purchase"], "recourse": "none"}, "recourse: full"),
    ],
)
def test_bad_settings_are_named(planning, text):
    with pytest.raises(InputError, match=text):
        site(1, {"roof": pv(1)}, planning=planning)


def test_no_load_is_shed_in_order_to_cover_an_error():
    assets = {"house": load(9, lost_load_cost_per_kwh=2), "engine": generator()}
    made = plan(1, assets, grid=NO_GRID, planning=robust(-4, 4))
    assert (made.costs["lost_load"], made.details["robust"]["covered_share"]) == approx((0, 0.25))

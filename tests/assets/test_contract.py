"""What holds for every registered kind of asset."""

import json

import jsonschema
import numpy as np
import pytest
from asset_samples import HOURS, around, played, samples
from pydantic_core import to_json
from sites import START

import gridkeel
from gridkeel.live.storage.states import restored, written
from gridkeel.model.component import ASSETS
from gridkeel.report import backtests, plans
from gridkeel.simulation.plant import Actuals, moment
from gridkeel.site.schema import site_schema
from gridkeel.studies.offer import offer

END = "2024-06-03T12:00"
UNMET = ("missing_at_departure_kwh", "left_undone_kwh", "cycles_missed", "heat_lacking_kwh", "hydrogen_lacking_kwh")
GIVEN = {"load", "pv", "wind", "heat_load"}
NOT_ELECTRIC = {"boiler", "heat_store", "hydrogen_tank"}
every_kind = pytest.mark.parametrize("kind", ASSETS.all())


def test_every_kind_has_a_sample():
    assert samples(np.random.default_rng(0), 1).keys() == ASSETS.all().keys()


@every_kind
@pytest.mark.parametrize(("seed", "step_min"), [(0, 60), (2, 30)])
def test_the_plant_ends_each_step_where_the_plan_does(kind, seed, step_min):
    plan = gridkeel.plan(around(kind, seed, step_min, planning={"command": "setpoint"}), START)
    entries, columns = played(plan), plan.columns()

    assert plan.shortfalls == []
    assert np.abs(columns.get("it_heat_kw", columns.get("it_hydrogen_kw", columns["it_kw"]))).max() > 0.1
    for key in entries[0].log.keys() & columns.keys():
        assert [entry.log[key] for entry in entries] == pytest.approx(columns[key], abs=1e-4), key
    assert columns.keys() - entries[0].log.keys() <= {"it_curtailed_kw"}
    for name, cost in plan.costs.items():
        assert sum(entry.costs.get(name, 0) for entry in entries) == pytest.approx(cost, abs=1e-4), name
    emitted_kg = sum(entry.tallies.get("emissions_kg", 0) for entry in entries)
    assert emitted_kg == pytest.approx(plan.totals["emissions_kg"], abs=1e-4)


@every_kind
def test_every_carrier_balances_in_closed_loop_and_perfect_is_a_bound(kind):
    site = around(kind, 3)
    result = gridkeel.backtest(site, START, END)

    for policy, run in result.runs.items():
        assert sum(run.log[f"{name}_kw"] for name in site.assets) == pytest.approx(run.log["grid_kw"], abs=1e-6)
        for carrier in ("heat", "hydrogen"):
            total_kw = sum(run.log.get(f"{name}_{carrier}_kw", np.zeros(HOURS)) for name in site.assets)
            assert total_kw.max() < 1e-5, (policy, carrier)
            assert kind == "chp" or total_kw.min() > -1e-5, (policy, carrier)
        assert all(run.tallies.get(key, 0) < 1e-4 for key in UNMET), policy
        assert result.costs["perfect"] <= run.cost + 1e-3, policy
    assert backtests.summary(result)
    assert backtests.page(result).blocks


@every_kind
def test_its_power_stays_in_its_range_and_its_state_survives_a_restart(kind):
    site, random = around(kind), np.random.default_rng(5)
    asset, step, read = site.assets["it"], site.timeline.step_at(START), Actuals(site.archive)
    state = site.initial_state(step)
    for lead, wanted_kw in enumerate(random.choice([-np.inf, -2.5, 0, 0.3, 2.5, np.inf], 2 * HOURS).tolist()):
        now = moment(site, state, step + lead, read)
        power_kw = asset.feasible_kw(state.assets["it"], wanted_kw, now)
        assert asset.rated_kw[0] - 1e-9 <= power_kw <= asset.rated_kw[1] + 1e-9
        assert asset.feasible_kw(state.assets["it"], power_kw, now) == pytest.approx(power_kw)
        outcome = asset.advance(state.assets["it"], power_kw, now)
        assert -1e-9 <= outcome.shown.get("soc", 0) <= 1 + 1e-9
        assert asset.observed(outcome.state, {"unheard_of": 1.0}, now) == outcome.state
        state = type(state)({**state.assets, "it": outcome.state}, state.markets)
        assert restored(site, json.loads(to_json(written(site, state))), now)[0].assets == state.assets


DRAWN = {"errors": "gaussian", "scenarios": 3}
METHODS = {
    "shared": DRAWN,
    "full": DRAWN | {"recourse": "full"},
    "cvar": DRAWN | {"risk": {"level": 0.6, "weight": 0.5}},
    "robust": {"method": "robust", "generation_error_kw": [-0.5, 0.5]},
}


@every_kind
@pytest.mark.parametrize("method", METHODS)
def test_it_works_in_every_planning_method(kind, method):
    certain = gridkeel.plan(around(kind, planning={"method": "deterministic"}), START)
    plan = gridkeel.plan(around(kind, planning=METHODS[method]), START)

    assert plan.shortfalls == []
    assert plan.objective == pytest.approx(certain.objective, abs=1.5)  # the errors are small
    assert json.dumps(plan.to_json(), allow_nan=False)
    assert plans.summary(plan)
    assert plans.page(plan).blocks


@every_kind
def test_it_lowers_the_limit_that_can_be_offered(kind):
    site, window = around(kind, grid={"max_import_kw": 60}), ("2024-06-03T02:00", "2024-06-03T04:00")
    usual_kw = gridkeel.plan(site, START).grid_kw[2:4].max()
    made = offer(site, START, *window, 5.0).to_json()

    assert made["shortfalls"] == []
    assert max(made["grid_kw"][2:4]) <= made["limit_kw"] + 1e-6
    assert made["limit_kw"] <= max(usual_kw, 0) + 1e-6


@pytest.mark.parametrize("kind", sorted(ASSETS.all().keys() - GIVEN - NOT_ELECTRIC - {"appliance"}))
def test_it_holds_reserves_within_its_headroom(kind):
    product = {"capacity_price_per_kw_hour": 0.5, "endurance": "15min", "assets": ["it"], "call_probability": 0}
    products = {side: product | {"direction": side} for side in ("up", "down")}
    site = around(kind, horizon="20h", reserves={"products": products})
    log, (least_kw, most_kw) = gridkeel.plan(site, "2024-06-03T11:00").columns(), site.assets["it"].rated_kw
    up_kw, down_kw = log["reserves_up_kw"], log["reserves_down_kw"]

    assert (up_kw + down_kw).max() > 0.1
    assert (log["it_kw"] - up_kw >= least_kw - 1e-6).all()
    assert (log["it_kw"] + down_kw <= most_kw + 1e-6).all()


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft202012Validator(site_schema())


@every_kind
def test_the_schema_takes_it_and_describes_every_key(kind, validator):
    validator.validate(json.loads(json.dumps(around(kind).document.data)))
    assert all(field.description for field in ASSETS.get(kind).model_fields.values())

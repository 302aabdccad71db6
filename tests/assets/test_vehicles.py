import numpy as np
import pytest
from asset_samples import played, prices
from scipy.stats import truncnorm
from sites import START, listed, load, plan, pv, site

import gridkeel
from gridkeel.assets.car_park import levelled
from gridkeel.assets.shared.visit_patterns import truncated_normal
from gridkeel.model.operation import StepContext
from gridkeel.simulation.closed_loop import simulate
from gridkeel.trading.controller import TradingController


def car(depart="04:00", energy_kwh=10, arrive="00:00", **changes):
    """Lossless, 50 kWh and 5 kW, to leave full."""
    visits = [{"arrive": arrive, "depart": depart, "energy_kwh": energy_kwh}]
    limits = {"capacity_kwh": 50, "max_charge_kw": 5, "charge_efficiency": 1, "target_soc": 1}
    return {"type": "vehicle", "visits": visits} | limits | changes


def log(folder, *rows, header="arrive,depart,energy_kwh"):
    (folder / "visits.csv").write_text("\n".join([header, *rows]))
    return {"file": str(folder / "visits.csv")}


def power(made, name="car"):
    return made.assets[name]["power_kw"].round(5).tolist()


def test_it_charges_in_the_cheapest_hours_before_it_leaves():
    made = plan(5, {"car": car(energy_kwh=8, charge_efficiency=0.8)}, tariff=prices(0.4, 0.2, 0.3, 0.1, 0.0))

    assert power(made) == [0, 3, 0, 5, 0]
    assert made.expected_cost == pytest.approx(1.1)
    assert made.assets["car"]["soc"][:4] == pytest.approx([0.872, 0.92, 0.92, 1])


def test_a_car_that_cannot_be_full_in_time_takes_all_it_can_and_says_what_is_missing():
    made = plan(4, {"car": car("02:30", 20)}, tariff=prices(0.4, 0.2, 0.3, 0.1))

    assert power(made) == [5, 5, 2.5, 0]
    assert [(each.what, each.amount) for each in made.shortfalls] == [("missing at departure", pytest.approx(7.5))]


@pytest.mark.parametrize("kind", ["vehicle", "car_park"])
@pytest.mark.parametrize(("energy_kwh", "expected"), [(10, [0, 0, 0]), (18, [0, 3, 0])])
def test_a_departure_beyond_the_horizon_forces_only_what_would_be_too_late(kind, energy_kwh, expected):
    made = plan(3, {"car": car("06:00", energy_kwh, type=kind)}, tariff=prices(0.4, 0.2, 0.3))

    assert (power(made), made.shortfalls) == (expected, [])


def test_a_least_power_holds_but_for_the_step_that_finishes_the_charge():
    tariff = prices(0.2, 0.1, 0.3, 0.25)

    assert power(plan(4, {"car": car(energy_kwh=6)}, tariff=tariff)) == [1, 5, 0, 0]
    assert power(plan(4, {"car": car(energy_kwh=6, min_charge_kw=4)}, tariff=tariff)) == [0, 5, 0, 1]
    assert power(plan(4, {"car": car(energy_kwh=1, min_charge_kw=4)}, tariff=tariff)) == [0, 1, 0, 0]


@pytest.mark.parametrize(("wear", "expected", "cost"), [(0.1, [-4, 5], 0.9), (0.4, [0, 0], 2.0)])
def test_it_gives_energy_back_only_where_that_beats_its_wear(wear, expected, cost):
    two_way = car("02:00", 0, max_discharge_kw=5, discharge_efficiency=0.8, wear_cost_per_kwh=wear)
    made = plan(2, {"car": two_way, "house": load(4, 0)}, tariff=prices(0.5, 0.1))

    assert (power(made), made.expected_cost) == (expected, pytest.approx(cost))


def test_below_min_soc_it_charges_at_once():
    made = plan(12, {"car": car("12:00", 47)}, tariff=prices(0.5, 0.5, *[0.1] * 10))

    assert (power(made)[:3], made.shortfalls) == ([5, 2, 5], [])


def test_a_car_park_keeps_its_limit_and_serves_the_first_to_leave_first():
    visits = [{"arrive": "00:00", "depart": depart, "energy_kwh": kwh} for depart, kwh in (("02:00", 8), ("04:00", 9))]
    park = car(type="car_park", max_total_kw=6, visits=visits)
    made = plan(4, {"car": park}, tariff=prices(0.4, 0.1, 0.2, 0.3))

    assert power(made) == [3, 6, 5, 3]
    assert sum(entry.tallies["missing_at_departure_kwh"] for entry in played(made)) == pytest.approx(0, abs=1e-6)


def test_a_car_park_costs_what_its_cars_do_behind_a_circuit():
    random = np.random.default_rng(0)
    stays = [(f"0{random.integers(4)}:00", f"0{random.integers(6, 10)}:30", random.uniform(3, 12)) for _ in range(5)]
    cars = {f"car{index}": car(depart, kwh, arrive) for index, (arrive, depart, kwh) in enumerate(stays)}
    park = car(type="car_park", max_total_kw=9, visits=[each["visits"][0] for each in cars.values()])
    tariff, circuits = (
        prices(*random.uniform(0.1, 0.5, 10).tolist()),
        {"cables": [{"assets": [*cars], "max_import_kw": 9}]},
    )

    apart = plan(10, cars, tariff=tariff, circuits=circuits)
    assert plan(10, {"park": park}, tariff=tariff).expected_cost == pytest.approx(apart.expected_cost)


def test_power_that_no_plan_shared_out_goes_to_the_most_pressed():
    assert levelled(7, np.array([4.0, -1.0, -20.0]), np.array([5.0, 5.0, 5.0])) == pytest.approx([5, 2, 0])


def test_the_baseline_charges_on_arrival():
    made = site(6, {"car": car("06:00", 8, "01:00")}, tariff=prices(0.1, 0.4, 0.3, 0.1, 0.1, 0.1, *[0.1] * 6))
    result = gridkeel.backtest(made, START, "2024-06-03T06:00")

    assert result.runs["idle"].log["car_kw"].tolist() == [0, 5, 3, 0, 0, 0]
    assert result.costs == pytest.approx({"controller": 0.8, "idle": 2.9, "self_consumption": 2.9, "perfect": 0.8})


def test_it_follows_a_surplus_that_no_forecast_showed():
    sun = pv(0, 0, 0, 0) | {"measured_kw": listed(3, 0, 0, 0) | {"published": "after"}}
    made = site(4, {"car": car(), "sun": sun}, tariff=prices(0.3, 0.2, 0.2, 0.2))
    result = gridkeel.backtest(made, START, "2024-06-03T01:00", ["controller"])

    assert result.runs["controller"].log["car_kw"] == pytest.approx([3])


@pytest.mark.parametrize("kind", ["vehicle", "car_park"])
def test_a_car_may_leave_before_its_driver_said(tmp_path, kind):
    visits = log(
        tmp_path, "2024-06-03 00:00,2024-06-03 02:30,10,2024-06-03 05:00", header="arrive,depart,energy_kwh,said"
    )
    made = site(
        6, {"car": car(type=kind, visits=visits | {"stated_depart": "said"})}, tariff=prices(5, 4, 1, 3, 2, *[9] * 7)
    )
    runs = gridkeel.backtest(made, START, "2024-06-03T06:00").runs

    assert runs["controller"].log["car_kw"] == pytest.approx([0, 0, 2.5, 0, 0, 0])
    assert runs["controller"].tallies["missing_at_departure_kwh"] == pytest.approx(7.5)
    assert runs["idle"].tallies["missing_at_departure_kwh"] == 0
    assert runs["perfect"].log["car_kw"] == pytest.approx([2.5, 5, 2.5, 0, 0, 0])


NIGHTS = [f"2024-05-{day} 18:00,2024-05-{day + 1} 0{6 + day % 3}:00,10" for day in range(10, 30)]
TWO_RATES = {"import_price_per_kwh": {"daily": {"01:00": 0.1, "06:00": 0.3}}}


@pytest.mark.parametrize("kind", ["vehicle", "car_park"])
def test_no_plan_knows_a_visit_before_it_starts_or_its_end_before_it_comes(tmp_path, kind):
    def objectives(*later):
        made = site(24, {"car": car(type=kind, visits=log(tmp_path, *NIGHTS, *later))}, tariff=TWO_RATES)
        controller, first, seen = TradingController(made), made.timeline.step_at("2024-05-30T12:00"), []
        command = controller.command
        controller.command = lambda *given: (command(*given), seen.append(controller.plan().objective))[0]
        simulate(made, controller, made.timeline.span(first, first + 14))
        return np.array(seen)

    none, short = objectives(), objectives("2024-05-30 17:30,2024-05-30 23:00,20")
    long = objectives("2024-05-30 17:30,2024-05-31 09:00,20", "2024-05-31 10:00,2024-05-31 11:00,5")

    assert np.flatnonzero(none != short)[0] == 6  # 18:00
    assert np.flatnonzero(short != long)[0] == 11  # 23:00


def test_departures_are_learnt_from_earlier_visits(tmp_path):
    made = site(24, {"car": car(visits=log(tmp_path, *NIGHTS))}, tariff=TWO_RATES)

    assert power(gridkeel.plan(made, "2024-05-11T18:00"))[:3] == [5, 5, 0]  # too few to trust: at once
    assert power(gridkeel.plan(made, "2024-05-29T18:00"))[:9] == [0] * 7 + [5, 5]


def test_drawn_visits_follow_the_truncated_normal_and_their_seed():
    for level in (0.01, 0.4, 0.9):
        assert truncated_normal(level, 0.5, 0.25, 0.3, 0.9) == pytest.approx(truncnorm.ppf(level, -0.8, 1.6, 0.5, 0.25))
    soc, arrive = {"mean": 0.5, "sigma": 0.25, "min": 0.3, "max": 0.9}, {"mean": "08:00", "sigma": "1h", "min": "07:30"}

    def drawn(seed):
        pattern = {"arrive": arrive, "depart": "17:00", "arrival_soc": soc, "cars": 1000, "seed": seed}
        made = site(1, {"park": car(type="car_park", visits=[pattern])})
        midnight_s = made.timeline.instant(START).timestamp()
        visits = made.assets["park"].during(midnight_s, midnight_s + 86_000)
        return np.array([((each.arrive_s - midnight_s) / 3600, 1 - each.need_kwh / 50) for each in visits]).T

    hours, socs = drawn(0)
    assert (hours.min() >= 7.5, socs.min() >= 0.3, socs.max() <= 0.9) == (True, True, True)
    assert socs.mean() == pytest.approx(truncnorm.mean(-0.8, 1.6, 0.5, 0.25), abs=0.015)
    assert hours.mean() == pytest.approx(truncnorm.mean(-0.5, 3, 8, 1), abs=0.06)
    assert (drawn(0)[0] == hours).all()
    assert (drawn(1)[0] != hours).any()


def test_a_pattern_follows_the_wall_clock_and_its_days():
    weekend = car(visits=[{"days": ["sat"], "arrive": "22:00", "depart": "07:00", "energy_kwh": 1}])
    made = gridkeel.plan(site(72, {"car": weekend}, timezone="Europe/Berlin"), "2024-03-30")

    assert np.flatnonzero(made.assets["car"]["plugged"]).tolist() == list(range(22, 30))  # the night is an hour short


def test_what_the_charger_and_the_driver_say_replaces_the_pattern():
    made = site(8, {"car": car("07:00", 10, "02:00")})
    asset, now = made.assets["car"], StepContext(made.timeline, made.timeline.step_at(START), lambda *_: 0.0)
    now_s = made.timeline.seconds(now.step)

    early = asset.observed(made.initial_state(now.step).assets["car"], {"plugged": 1}, now)
    assert (early.cars[0].due_s - now_s, early.cars[0].energy_kwh) == (7 * 3600, 40)
    told = asset.observed(early, {"soc": 0.3, "departure_s": now_s + 1800, "target_soc": 0.5}, now)
    assert (told.cars[0].due_s - now_s, told.cars[0].lacking_kwh) == (1800, 10)
    assert asset.advance(told, 5, now).state.cars[0].lacking_kwh == 5  # overdue, but still there
    assert asset.observed(told, {"plugged": 0}, now).cars == ()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["2024-06-03 10:00,2024-06-03 09:00,5"], "line 2.*leaves before it arrives"),
        (["2024-06-03 10:00,2024-06-03 11:00,-5"], "line 2.*energy is not within"),
        (["2024-06-03 10:00,2024-06-33 11:00,5"], "line 2"),
        (["2024-06-03 10:00,2024-06-03 15:00,5", "2024-06-03 11:00,2024-06-03 12:00,5"], "overlap.*car_park"),
    ],
)
def test_a_flawed_log_is_refused(tmp_path, rows, message):
    with pytest.raises(gridkeel.InputError, match=f"assets.car.visits.*{message}"):
        site(4, {"car": car(visits=log(tmp_path, *rows))})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"visits": [{"arrive": "18:00", "depart": "07:00"}]}, "either energy_kwh or arrival_soc"),
        ({"visits": [{"arrive": "18:00", "depart": "07:00", "arrival_soc": 40}]}, "arrival_soc.*above 1"),
        ({"visits": [{"days": "mnday", "arrive": "18:00", "depart": "07:00", "energy_kwh": 1}]}, "names no day"),
        ({"visits": [{"arive": "18:00", "depart": "07:00", "energy_kwh": 1}]}, "arive: unknown key.*arrive"),
        ({"visits": "daily"}, "visits: must be"),
        ({"min_charge_kw": 6}, "min_charge_kw: is above"),
    ],
)
def test_a_flawed_vehicle_is_refused(changes, message):
    with pytest.raises(gridkeel.InputError, match=message):
        site(4, {"car": car(**changes)})

"""The cycle from a request to its settlement."""

import pytest
from sites import DEMO, START, battery, listed, load, pv, site

import gridkeel
from gridkeel.markets.flexibility import Order, Request, accept, book, imposed, revoke
from gridkeel.simulation.closed_loop import simulate
from gridkeel.trading.controller import TradingController
from gridkeel.trading.traders.flexibility import offer_for, with_flexibility

GRID = {"max_import_kw": 20, "max_export_kw": 10}
STEADY = {"type": "load", "forecast_kw": 8}


def request(start="04:00", end="06:00", **changes):
    return {"from": start, "to": end, "notice": "3h", "price_per_kw": 1, "penalty_per_kw": 5} | changes


def asked(*requests, house=STEADY, horizon=6, **keys):
    assets = {"house": house, "battery": battery(wear_cost_per_kwh=0.1, final_soc=0)}
    flexibility = {"requests": list(requests)} | keys
    return site(horizon, assets, grid=GRID, tariff={"import_price_per_kwh": 0.1}, flexibility=flexibility)


def run(made, end="2024-06-03T08:00", policies=("controller",)):
    return gridkeel.backtest(made, START, end, policies, workers=1)


def test_a_request_is_prepared_for_delivered_and_valued():
    result = run(asked(request(), operator_value_per_kw=4), policies=("controller", "perfect"))
    assert result.runs["controller"].log["grid_kw"][[0, 4, 5, 6]] == pytest.approx([8, 3, 3, 8])
    counts = {"requests": 1, "offers_made": 1, "offers_accepted": 1, "offers_kept": 1, "offers_broken": 0}
    money = {"revenue": 17, "penalties": 0, "value_to_site": 17 - 1, "value_to_operator": 4 * 5 - 17}
    assert result.findings["flexibility"] == pytest.approx(counts | money | {"mean_limit_kw": 3, "peaks_lowered_kw": 5})
    assert result.costs["perfect"] == pytest.approx(result.costs["controller"])


def test_an_excess_is_penalised_in_each_step():
    measured = listed(8, 8, 8, 8, 9, 10, 8, 8) | {"published": "after"}
    made = asked(request(), house=STEADY | {"measured_kw": measured})
    state = made.opening_state(first := made.timeline.step_at(START))
    order = Order(Request("a", first + 4, first + 6, 1, 5), (3.0, 3.0), (17.0, 17.0))
    ran = simulate(
        asked(house=STEADY | {"measured_kw": measured}),
        TradingController(asked(house=STEADY)),
        made.timeline.span(first, first + 8),
        state=accept(state, order),
    )
    (record,) = book(ran.state).settled
    assert (record.kept, record.excess_kw, record.revenue, record.penalty) == (
        False,
        pytest.approx([1, 2]),
        17,
        pytest.approx(15),
    )
    assert (ran.costs["flexibility"], ran.costs["flexibility_penalty"]) == pytest.approx((-17, 15))


def test_perfect_pays_a_penalty_that_is_cheaper_than_the_price():
    result = run(asked(request(price_per_kw=3, penalty_per_kw=1)), policies=("perfect",))
    costs = result.runs["perfect"].costs
    assert (costs["flexibility"], costs["flexibility_penalty"]) == pytest.approx((-60, 6))


def test_a_refused_offer_binds_nobody():
    result = run(asked(request(min_offer_kw=18)))
    found = result.findings["flexibility"]
    assert (found["offers_made"], found["offers_accepted"], found["value_to_site"]) == (1, 0, 0)
    assert result.runs["controller"].log["grid_kw"] == pytest.approx(8)


def test_a_request_at_a_moments_notice_gets_what_is_there():
    assert run(asked(request(notice="0"))).findings["flexibility"]["mean_limit_kw"] == pytest.approx(8)


def test_overlapping_requests_are_both_kept():
    found = run(asked(request(), request("05:00", "07:00"))).findings["flexibility"]
    assert (found["offers_kept"], found["penalties"], found["mean_limit_kw"]) == pytest.approx((2, 0, (3 + 8) / 2))


def test_an_order_beyond_a_short_horizon_is_prepared_for():
    found = run(asked(request(notice="4h"), horizon=1)).findings["flexibility"]
    assert (found["offers_kept"], found["mean_limit_kw"]) == pytest.approx((1, 3))


def test_an_offer_is_raised_until_it_pays():
    house = {"type": "load", "scenarios_kw": [listed(*[peak] * 14) for peak in range(1, 11)]}
    flexibility = {"requests": [request(reliability=0.5, penalty_per_kw=10)]}
    found = run(site(6, {"house": house}, grid=GRID, flexibility=flexibility)).findings["flexibility"]
    assert found["mean_limit_kw"] == pytest.approx(10)


def test_an_accepted_limit_lowers_the_cap_until_it_is_revoked():
    made = with_flexibility(site(4, {"house": STEADY, "battery": battery(initial_soc=1)}, grid=GRID))
    now, controller = made.timeline.step_at(START), TradingController(made)
    known, state = made.archive.known_at(now), made.initial_state(now)
    bound = accept(state, offer_for(controller, known, state, Request("a", now, now + 2, 1, 5)).order())
    assert controller.replan(known, bound).cap_kw == pytest.approx(3)
    assert controller.plan().costs["flexibility"] == pytest.approx(-17)
    assert controller.replan(known, revoke(bound, "a")).cap_kw == 20
    assert book(revoke(bound, "a")).settled[0].revoked
    assert revoke(bound, "other") is bound


def test_a_limit_without_a_penalty_is_kept_too():
    made = asked()
    now = made.timeline.step_at(START)
    state = accept(made.initial_state(now), imposed(Request("a", now + 2, now + 3), 4))
    assert simulate(made, TradingController(made), made.timeline.span(now, now + 4), state=state).log["grid_kw"][
        2
    ] == pytest.approx(4)


def test_steps_that_were_not_metered_earn_nothing():
    order = Order(Request("a", 10, 14, 2, 1), (3.0,) * 4, (10.0,) * 4).after(10, 3).after(13, 4)
    assert (order.metered_kw, order.revenue, order.penalty) == ((3, None, None, 4), 10, 1)


def test_standing_limits_follow_the_clock():
    made = asked(max_import_kw={"daily": {"00:00": 20, "04:00": 5, "06:00": 20}})
    for each in run(made, policies=("controller", "perfect")).runs.values():
        assert each.log["grid_kw"][4:6] == pytest.approx([5, 5])
    roof = {"roof": pv(6, 6, curtailable=True), "house": load(1, 1)}
    selling = site(2, roof, tariff={"export_price_per_kwh": 1}, flexibility={"max_export_kw": listed(2, 10)})
    assert gridkeel.plan(selling, START).grid_kw == pytest.approx([-2, -5])


@pytest.mark.parametrize(
    ("changes", "windows"),
    [
        ({"from": "17:00", "to": "20:00", "days": "weekdays"}, ["03-29T17:00+01 3", "04-01T17:00+02 3"]),
        ({"from": "23:00", "to": "06:00", "days": ["sat"]}, ["03-30T23:00+01 6"]),
        ({"from": "17:30", "to": "18:10", "months": [4]}, ["04-01T17:00+02 2"]),
        ({"from": "2024-03-30T10:00", "to": "2024-03-31T10:00"}, ["03-30T10:00+01 23"]),
    ],
)
def test_windows_follow_the_wall_clock(changes, windows):
    made = site(
        6, {"house": STEADY}, grid=GRID, flexibility={"requests": [request() | changes]}, timezone="Europe/Zurich"
    )
    timeline = made.timeline
    found = made.markets["flexibility"].starting(timeline, *map(timeline.step_at, ("2024-03-29", "2024-04-02")))
    assert [f"{timeline.time(each.start):%m-%dT%H:%M%z}"[:-2] + f" {each.steps}" for each in found] == windows


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"to": "04:00"}, "is not after `from`"),
        ({"to": "2024-06-03T06:00"}, "another kind"),
        ({"from": "2024-06-03T04:00", "to": "2024-06-03T06:00", "days": "weekdays"}, "request that recurs"),
        ({"days": "workdays"}, "weekdays"),
        ({"notice": "40d"}, "31 days"),
        ({"reliability": 90}, "must be a probability"),
        ({"from": 17}, "is not a time"),
    ],
)
def test_bad_requests_are_refused(changes, words):
    with pytest.raises(gridkeel.InputError, match=words):
        asked(request() | changes)


def test_a_request_needs_a_connection():
    with pytest.raises(gridkeel.InputError, match="max_export_kw"):
        site(1, {"house": STEADY}, flexibility={"requests": [request(export=True)]})


def test_the_default_controller_keeps_its_offers_on_forecasts_of_its_own():
    made = gridkeel.load_site(DEMO, {"flexibility.requests": [request("07:00", "10:00")]})
    result = gridkeel.backtest(made, "2024-05-21", "2024-05-23", ["controller", "perfect"], workers=1)
    found = result.findings["flexibility"]
    assert (found["offers_kept"], found["penalties"]) == (2, 0)
    assert found["value_to_site"] > 0
    assert result.costs["perfect"] < result.costs["controller"]

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx

from gridkeel.studies.economics import Economics, Project, Purchase, life_years

NOTHING = Project([], 0.0)


def test_a_worn_out_asset_is_bought_again_and_its_last_life_credited():
    terms, project = Economics(25, 0.05), Project([Purchase(1000, 10, 20, grant=300)], 100.0)
    assert terms.present_costs(project) == approx(
        {
            "investment": 700,
            "replacement": 613.913 + 376.889,
            "upkeep": 20 * 14.093945,
            "running": 100 * 14.093945,
            "salvage": -500 * 0.295303,
        },
        rel=1e-5,
    )
    flows = terms.cash_flows(project)
    assert np.flatnonzero(flows["replacement"]).tolist() == [10, 20]
    assert (flows["salvage"][-1], flows["running"][0], len(flows["running"])) == (-500, 0, 26)


def test_a_grant_is_not_credited_again_at_the_end():
    assert Economics(10, 0).net_present_cost(Project([Purchase(1000, 20, grant=400)], 0.0)) == approx(300)


@given(st.integers(1, 40), st.integers(1, 50), st.sampled_from([0, 0.03, 0.2]), st.sampled_from([-0.02, 0, 0.03]))
def test_the_closed_form_is_the_discounted_cash_flow(years, life, rate, growth):
    terms, project = Economics(years, rate, growth), Project([Purchase(900, life, 7, 100)], 55.0)
    by_year = sum(terms.cash_flows(project).values())
    assert terms.net_present_cost(project) == approx(by_year @ (1 + rate) ** -np.arange(years + 1.0))


def test_payback_and_rate_of_return():
    """At 10% over five years, the annuity factor is 3.790787."""
    figures = Economics(5, 0.1).compared(Project([Purchase(3790.787, 5, 50)], 0.0), Project([], 1050.0))
    expected = {"investment": 3790.787, "saving_per_year": 1000, "payback_years": 3.790787, "net_present_value": 0}
    assert figures == approx(expected | {"internal_rate_of_return": 0.1}, abs=1e-3)


def test_a_replacement_puts_payback_off():
    """The sum is +200 in year 4, and −500 in year 5, when it is bought again."""
    figures = Economics(10, 0).compared(Project([Purchase(1000, 5)], 0.0), Project([], 300.0))
    assert figures["payback_years"] == approx(2000 / 300)


def test_what_saves_nothing_has_no_payback_and_no_return():
    figures = Economics(10, 0.05).compared(Project([Purchase(1000, 10)], 0.0), NOTHING)
    assert figures == {"investment": 1000, "saving_per_year": 0, "net_present_value": -1000}


@pytest.mark.parametrize(("years", "cycles", "life"), [(15, 3000, 10), (8, 3000, 8), (None, 600, 2), (None, None, 25)])
def test_the_first_life_to_end_counts(years, cycles, life):
    assert life_years(years, [(cycles, 300.0), (None, 5.0)], 25) == life

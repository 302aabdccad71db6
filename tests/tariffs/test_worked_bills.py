"""Bills that were worked out from published tariffs, and by hand."""

import pytest
from pytest import approx
from tariff_sites import ELVIA, HALF_AT_NIGHT, PAIRS, billed, lines, peak, power

import gridkeel

HIGH_HOURS = {"01-14 23:00": 10, "01-14 18:00": 4.5, "01-15 18:00": 6, "01-15 19:00": 5.5, "01-16 08:00": 4}
JANUARY = power("2025-01-01", "2025-02-01", 1, {f"2025-{when}": kw for when, kw in HIGH_HOURS.items()})
WINTER_DAYS = [
    {"dates": ["12-24", "12-31"], "weight": 0},
    {"months": [11, 12, 1, 2, 3], "days": "workdays", "from": "07:00", "to": "20:00"},
]


@pytest.mark.parametrize(
    ("charge", "cost"),
    [
        pytest.param({"price_per_kw": 81.25, "windows": HALF_AT_NIGHT}, 406.25, id="Ellevio"),
        pytest.param({"price_per_kw": 29}, 193.33, id="Göteborg"),
        pytest.param({"price_per_kw": 135, "windows": WINTER_DAYS}, 652.50, id="Göteborg by time"),
        pytest.param({"bands": ELVIA}, 420, id="Elvia"),
    ],
)
def test_the_mean_of_three_days(charge, cost):
    assert billed(JANUARY, peak(top_days=3, **charge), country="SE").total == approx(cost, abs=0.005)


def test_holidays_weekends_and_named_dates_are_free():
    free = dict.fromkeys(["2024-12-24 10:00", "2024-12-25 10:00", "2024-12-28 10:00", "2024-12-27 20:00"], 9)
    load = power("2024-12-20", "2025-01-01", 0, free | {"2024-12-27 19:00": 2}, zone="Europe/Stockholm")
    assert billed(load, peak(price_per_kw=1, windows=WINTER_DAYS), country="SE").total == approx(2)


@pytest.mark.parametrize(("kw", "cost"), [(5.0, 420), (4.99, 250), (0, 150), (130, 6800)])
def test_a_threshold_belongs_to_the_higher_band(kw, cost):
    assert billed(power("2025-01-01", "2025-01-05", kw), peak(top_days=3, bands=ELVIA)).total == approx(cost)


def flemish(peaks_kw, earlier_kw):
    at = {f"{2025 + month // 12}-{month % 12 + 1}-10 12:00": kw for month, kw in enumerate(peaks_kw)}
    charge = peak(price_per_kw=40.4 / 12, min_kw=2.5, rolling_periods=12, earlier_peaks_kw=earlier_kw)
    return billed(power("2025-01-01", "2026-01-01", 0, at), charge).total


def test_the_flemish_rolling_year():
    year_kw = [6, 5, 4, 3, 2, 2, 2, 2, 3, 4, 5, 6]
    assert flemish(year_kw, year_kw) == approx(154.87, abs=0.005)
    assert flemish([7, *year_kw[1:]], year_kw) == approx(154.867 + 3.37, abs=0.005)


@pytest.mark.parametrize(("peak_kw", "cost"), [(500, 95_830), (400, 91_948), (300, 71_036)])
def test_german_price_pairs(peak_kw, cost):
    load = power("2024-01-01", "2025-01-01", (1e6 - peak_kw) / 8783, {"2024-11-05 12:00": peak_kw})
    assert billed(load, peak(per="year", price_pairs=PAIRS)).total == approx(cost)


def test_part_of_a_year_gets_the_pair_of_its_hours_scaled_to_a_year():
    made = billed(power("2024-01-01", "2024-01-03", 100), peak(per="year", price_pairs=PAIRS))
    assert made.total == approx(100 * 209.12 + 4800 * 0.0083)
    assert any("scaled to a whole year" in note for note in made.notes)
    spiky = billed(power("2024-01-01", "2024-01-03", 0, {"2024-01-02": 100}), peak(per="year", price_pairs=PAIRS))
    assert spiky.total == approx(100 * 39.46 + 100 * 0.0761)


@pytest.mark.parametrize(
    ("minimum", "cost"),
    [
        ({"price": 100}, 100 + 672 * 0.2),
        ({"price": 3, "per": "day"}, 93 + 672 * 0.2),
        ({"price": 3650, "per": "year"}, 590),
    ],
)
def test_a_minimum_bill(minimum, cost):
    """January takes nothing, and February 672 kWh."""
    load = power("2025-01-01", "2025-03-01", 1)
    load[:"2025-01-31"] = 0
    assert billed(load, {"import_price_per_kwh": 0.2, "minimum_bills": [minimum]}).total == approx(cost)


def test_a_peak_that_the_step_hides_is_noted_with_its_size():
    load = power("2025-01-01", "2025-01-02", 2, {"2025-01-01 12:15": 10}, step="15min")
    made = billed(load, peak(price_per_kw=5), step="1h")
    assert made.total == approx(4 * 5)
    assert any("10.0 kW and not 4.0 kW" in note and "30.00 EUR higher" in note for note in made.notes)
    for fitting in (billed(load, peak(price_per_kw=5)), billed(load, peak(price_per_kw=5, interval="1h"), step="1h")):
        assert not any("finer" in note for note in fitting.notes)


@pytest.mark.parametrize(
    ("memory", "cost"),
    [
        ({}, 29_986),
        ({"ratchet": {"share": 0.8}, "earlier_peaks_kw": [1000] + [0] * 10}, 35_058),
        ({"ratchet": {"share": 0.8}, "earlier_peaks_kw": [1000] + [0] * 11}, 29_986),
        ({"ratchet": {"share": 0.8, "months": [5]}, "earlier_peaks_kw": [1000, 2000]}, 35_058),
    ],
)
def test_demand_by_time_of_use_with_a_ratchet(memory, cost):
    load = power("2025-07-01", "2025-07-04", 100, {"2025-07-02 10:00": 600, "2025-07-02 17:00": 500})
    evening = {"price_per_kw": 29.54, "windows": [{"from": "16:00", "to": "21:00"}]}
    assert billed(load, {"peak_charges": [{"price_per_kw": 25.36} | memory, evening]}).total == approx(cost)


def test_a_ratchet_remembers_a_month_that_was_not_billed():
    load = power("2025-06-30", "2025-07-02", 10, {"2025-06-30 10:00": 100})
    made = billed(load, peak(price_per_kw=2, months=[7], ratchet={"share": 0.5}))
    assert [month["cost"] for month in made.to_json()["months"]] == approx([0, 100])


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", "Asia/Kathmandu"])
def test_a_peak_is_the_mean_import_over_the_clocks_hour(zone):
    at = {"2025-01-01 10:45": 12, "2025-01-01 11:00": 8, "2025-01-01 11:15": 8, "2025-01-01 11:30": -20}
    load = power("2025-01-01", "2025-01-02", 0, at, "15min", zone)
    assert billed(load, peak(price_per_kw=1, interval="1h")).total == approx(4)


def test_tiers_of_a_peak():
    charge = peak(price_per_kw=10, tiers=[{"above_kw": 20, "add_per_kw": -4}])
    assert billed(power("2025-01-01", "2025-01-02", 50), charge).total == approx(20 * 10 + 30 * 6)


def test_spot_with_fees_fixed_charges_and_tax():
    tariff = {"import_price_per_kwh": 0.1, "export_price_per_kwh": 0.05, "fees_per_kwh": {"network": 0.2}}
    tariff |= {"fixed_charges": [{"price": 28}, {"name": "meter", "price": 365, "per": "year"}], "tax_share": 0.25}
    made = billed(power("2025-02-01", "2025-02-03", 1, {"2025-02-01 12:00": -10}), tariff)
    expected = {"import": 4.7, "export": -0.5, "network": 9.4, "fixed": 2, "meter": 2, "tax at 25 %": 18.1 / 4}
    assert lines(made) == approx(expected)
    assert gridkeel.backtest(made.site, "2025-02-01", policies="idle").costs["idle"] == approx(made.total)


def test_tiers_start_again_each_month():
    tiers = [{"above_kwh": 30, "add_per_kwh": 0.1}, {"above_kwh_per_day": 2, "add_per_kwh": 1, "months": [2]}]
    made = billed(power("2025-01-30", "2025-02-04", 1), {"import_price_per_kwh": 0.2, "tiers": tiers})
    assert [month["cost"] for month in made.to_json()["months"]] == approx([9.6 + 1.8, 14.4 + 4.2 + 16])


@pytest.mark.parametrize(("per", "cost"), [("month", -24 * 0.05 + 48 * 0.3), ("year", 24 * 0.3)])
def test_net_metering_credits_no_more_than_was_taken(per, cost):
    load = power("2025-01-31", "2025-02-03", 1, {"2025-01-31 12:00": -47})
    tariff = {"import_price_per_kwh": 0.3, "export_price_per_kwh": 0.05, "net_metering": per}
    assert billed(load, tariff).total == approx(cost)


def test_import_and_export_cancel_within_a_billing_interval():
    at = {"2025-01-01 10:00": 8, "2025-01-01 10:45": -4, "2025-01-01 11:00": -8, "2025-01-01 11:30": 6}
    price = {"daily": {"00:00": 0.2, "10:30": 0.4}}
    tariff = {"import_price_per_kwh": price, "export_price_per_kwh": 0.1, "billing_interval": "1h"}
    assert lines(billed(power("2025-01-01", "2025-01-02", 0, at, "15min"), tariff)) == approx(
        {"import": 0.3, "export": -0.05}
    )


SCHEDULE = [
    {"days": ["sun", "holidays"], "value": 1},
    {"dates": "12-15 to 01-10", "from": "22:00", "to": "06:30", "value": 2},
    {"months": [3], "days": "weekdays", "from": "07:00", "to": "09:00", "value": 4},
    {"value": 8},
]


@pytest.mark.parametrize(
    ("when", "price"),
    [
        ("2025-01-01 23:00", 1),
        ("2025-01-05 12:00", 1),
        ("2025-01-10 23:00", 2),
        ("2025-01-11 00:00", 8),
        ("2025-01-10 06:00", 5),
        ("2025-03-28 07:00", 4),
        ("2025-03-31 07:00", 4),  # after the clocks change
        ("2025-03-31 09:00", 8),
        ("2025-03-29 07:00", 8),
    ],
)
def test_prices_by_season_weekday_holiday_and_hour(when, price):
    load = power(when[:10], f"{when[:10]} 23:59", 0, {when: 1}, zone="Europe/Berlin")
    assert billed(load, {"import_price_per_kwh": {"schedule": SCHEDULE}}, country="DE").total == approx(price)


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ({"import_price_per_kwh": {"schedule": [{"days": "weekdays", "value": 1}]}}, "no value for 00:00 .* sat"),
        ({"import_price_per_kwh": {"schedule": SCHEDULE}}, "`country`"),
        (peak(price_per_kw=1, windows=WINTER_DAYS), "windows.*`country`"),
        (peak(price_per_kw=1, windows=[{"dates": "24-12"}]), "month and day"),
        (peak(price_per_kw=1, windows=[{"months": [0]}]), "1 to 12"),
        (peak(price_per_kw=1, windows=[{"days": "monday"}]), "Did you mean 'mon'"),
        (peak(price_per_kw=1, windows=[{"from": "07:00", "to": "07:00"}]), "same as `from`"),
        (peak(per="month"), "price_per_kw.*missing"),
        (peak(price_per_kw=1, interval="45min"), "divide an hour"),
        (peak(price_per_kw=1, interval="20min"), "step: 20min"),
        (peak(bands={0: 5, 2: 3}), "costs less"),
        (peak(price_pairs=PAIRS[::-1]), "from_hours: 0"),
        (peak(price_pairs=PAIRS, peak_so_far_kw=3), "import_so_far_kwh"),
        (peak(price_per_kw=1, earlier_peaks_kw=[3]), "changes nothing"),
        ({"tiers": [{"add_per_kwh": 1}]}, "above_kwh_per_day"),
        ({"net_so_far_kwh": 1}, "without `net_metering`"),
        ({"tax_share": 25}, "tax_share"),
    ],
)
def test_a_wrong_tariff_is_refused_with_its_remedy(tariff, words):
    with pytest.raises(gridkeel.InputError, match=words):
        billed(power("2025-01-01", "2025-01-02", step="15min"), tariff)


def test_an_interval_shorter_than_the_step_is_noted():
    made = billed(power("2025-01-01", "2025-01-02", 3), peak(price_per_kw=1, interval="15min"))
    assert made.total == approx(3)
    assert any("meters every 15min" in note for note in made.notes)

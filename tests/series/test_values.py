"""Numbers, units, meters, and sums of series."""

import pytest
from hypothesis import given, strategies as st

from gridkeel.errors import InputError
from gridkeel.readers.text.cells import cells_of
from gridkeel.readers.text.serials import plain_numbers


def quarters(header, *values, separator=";"):
    rows = [f"{1718236800 + 900 * number}{separator}{value}" for number, value in enumerate(values)]
    return "\n".join([f"time{separator}{header}", *rows])


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(["", ".3f", ".6e"]))
def test_numbers_equal_pythons_to_the_last_bit(numbers, style):
    texts = [text for number in numbers if len(text := format(number, style)) < 200 and "e+308" not in text] or ["0"]
    assert plain_numbers(cells_of(texts)).tolist() == [float(text) for text in texts]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1.250"], [1234.5, 1250]),
        (["1,234.5", "1,250"], [1234.5, 1250]),
        (["1 234,5", "1'250,5", "1\u202f000"], [1234.5, 1250.5, 1000]),
        (["2,949", "1,200"], [2.949, 1.2]),
        (["0,125", "1,250", "300"], [0.125, 1.25, 300]),
        (["$0.23", "-$1.50", "(2.5)", "3.5-", "−4", "+.5", "1,5 €"], [0.23, -1.5, -2.5, -3.5, -4, 0.5, 1.5]),
        (["1E-3", '="2.5"', "'3", "１２"], [0.001, 2.5, 3, 12]),
        (["1", "", "-", "n/a", "NaN", "inf", "unavailable", "#DIV/0!", "-9999", "2"], [1, 2]),
    ],
)
def test_ways_to_write_numbers(read, cells, values):
    got = read(quarters("v", *cells))
    assert (got.values, set(got.minutes)) == (values, {15})


@pytest.mark.parametrize("mark", ".,")
def test_thousands_or_decimals_need_the_key(read, mark):
    text = quarters("v", "854", f"1{mark}148")
    with pytest.raises(InputError, match=r"line 3.*`decimal`"):
        read(text)
    assert read(text, decimal=mark).values == [854, 1.148]


def test_three_decimals_throughout_are_decimals_with_a_note(read):
    got = read("dato;tid;v\n13.06.2024;17.00;2,949\n13.06.2024;18.00;1,200")
    assert got.values == [2.949, 1.2]
    assert "`decimal`" in got.notes


def test_another_column_proves_the_decimal_mark(read):
    assert read(quarters("v;other", "854;0,5", "1.148;1"), column="v").values == [854, 1148]


@pytest.mark.parametrize("cell", ["about 12", "1.2.3", "12:30", "1e30", "<5"])
def test_a_damaged_number_is_named(read, cell):
    with pytest.raises(InputError, match=f"line 3: '{cell}'"):
        read(quarters("v", "1", cell, "3", "4"))


def test_a_decimal_comma_between_commas_is_refused(read):
    with pytest.raises(InputError, match="more values than the header"):
        read(quarters("v", "1,5", "2,5", separator=","))


@pytest.mark.parametrize(
    ("header", "into", "value"),
    [
        ("load", "kW", 2),
        ("load_w", "kW", 0.002),
        ("Power [MW]", "kW", 2000),
        ("USAGE (kWh)", "kW", 8),
        ("EnergyWh", "kW", 0.008),
        ("Forbruk kWh/h", "kW", 2),
        ("kilowatt-hours", "kW", 8),
        ("load_kw", "kWh", 0.5),
        ("phase_c", "kW", 2),
        ("price", "currency/kWh", 2),
        ("price_eur_per_mwh", "currency/kWh", 0.002),
        ("Preis [€/MWh] Originalauflösungen", "currency/kWh", 0.002),
        ("Preis in ct/kWh", "currency/kWh", 0.02),
        ("Unit rate (p/kWh)", "currency/kWh", 0.02),
        ("öre/kWh", "currency/kWh", 0.02),
        ("Price per kWh (cents)", "currency/kWh", 0.02),
        ("price_cents", "currency/kWh", 0.02),
        ("price_eur_mwh", "currency/kWh", 0.002),
        ("Price (MWh)", "currency/kWh", 0.002),
        ("fcr_price_eur_per_mw_h", "currency/kW/h", 0.002),
        ("FCR (EUR/MW)", "currency/kW/h", 0.002),
        ("Carbon Intensity gCO₂eq/kWh (direct)", "kg/kWh", 0.002),
        ("Temperature (°F)", "degC", -50 / 3),
        ("temp_air_c", "degC", 2),
        ("GHI (Wh/m²)", "W/m2", 8),
        ("wind [km/h]", "m/s", 2 / 3.6),
        ("USAGE (kWh)", "", 2),
    ],
)
def test_the_unit_comes_from_the_header(read, header, into, value):
    assert read(quarters(header, 2, 2), into).values == [value, value]


@pytest.mark.parametrize(
    "text",
    [
        "Load in W\n\n" + quarters("load", 2000, 3000),
        "Meter;12\nUnit;W\n" + quarters("load", 2000, 3000),
        quarters("load\n;W", 2000, 3000),
        quarters("load;unit", "2000;W", "3;kW"),
        quarters("load", "2000 W", "3 kW"),
        quarters("load", 2000, 3000) + "\n\nload: the whole building (W)",
    ],
)
def test_the_unit_comes_from_elsewhere(read, text):
    assert read(text, "kW").values == [2, 3]


def test_the_key_outranks_the_header_and_a_wrong_kind_is_refused(read):
    assert read(quarters("MW", 50, 60), "currency/kWh", unit="EUR/MWh").values == [0.05, 0.06]
    with pytest.raises(InputError, match="is in MW, but this key needs EUR/kWh"):
        read(quarters("MW", 50, 60), "currency/kWh")
    with pytest.raises(InputError, match="unknown `unit`"):
        read(quarters("v", 50, 60), "kW", unit="horses")


def test_another_currency_gives_a_note(read):
    assert "SEK, but the site is in EUR" in read(quarters("SEK/MWh", 1, 2), "currency/kWh").notes
    assert read(quarters("€/MWh", 1, 2), "currency/kWh").notes == ""


class TestMeters:
    def test_a_running_total_becomes_power(self, read):
        got = read(quarters("kWh", 5000, 5001, 5003, 5003), "kW")
        assert (got.clocks, got.values) == (["00:00", "00:15", "00:30"], [4, 8, 0])

    @pytest.mark.parametrize(
        ("totals", "power"),
        [
            ([5000, 5001, 5002, 0.5, 1.5, 2.5, 3.5], [4] * 5),  # reset
            ([5000, 5001, 5002, 0, 0, 5005, 5006], [4] * 4),  # zeros while offline
            ([5000, 5001, 5002, 90000, 90001, 90002], [4] * 4),  # a new meter
            ([5000, 5001, 70000, 5003, 5004, 5005], [4] * 4),  # one wild reading
            ([5000, 5001, 5000.9, 5002, 5003], [4, 0, 4, 4]),  # noise
        ],
    )
    def test_resets_and_glitches_add_no_energy(self, read, totals, power):
        assert read(quarters("kWh", *totals), "kW", cumulative=True).values == power

    @pytest.mark.parametrize(
        ("header", "totals"), [("kWh", [*range(50), *range(1, 40)]), ("reading (kWh)", [100, 101, 102, 0, 1])]
    )
    def test_a_meter_is_recognised_across_a_reset(self, read, header, totals):
        assert read(quarters(header, *totals), "kW").values == [4] * (len(totals) - 2)

    def test_a_counter_that_starts_again_each_day_is_recognised(self, read):
        day = [round(sum(range(number % 96 + 1)) / 100, 2) for number in range(192)]
        assert read(quarters("yield_kwh", *day), "kW").values == [0.04 * n for n in range(1, 96)] * 2

    @pytest.mark.parametrize("values", [[1, 2, 3, 4], [n % 24 for n in range(72)], [0, 0, 1, 3, 5, 3, 1, 0] * 9])
    def test_energy_per_interval_is_not_taken_for_a_meter(self, read, values):
        assert read(quarters("kWh", *values), "kW").values == [4 * value for value in values]

    def test_energy_is_not_spread_over_a_long_gap(self, read):
        got = read(quarters("reading", 10, 11, 12, *[""] * 95, 108, 109), "kW")
        assert got.minutes == [15, 15, 15]
        assert "too far apart" in got.notes

    def test_home_assistants_hourly_totals_close_their_hour(self, read):
        rows = [f"sensor.a,{total},2024-06-13T0{hour}:00:00.000Z" for hour, total in enumerate([100, 101, 104])]
        got = read("\n".join(["entity_id,state,last_changed", *rows]), "kW", cumulative=True)
        assert (got.clocks, got.values) == (["01:00", "02:00"], [1, 3])


class TestSums:
    def test_load_from_import_export_and_pv(self, read):
        text = quarters("in_kwh;out_kwh;pv_w", "1;0;0", "0;0.5;3000", "1;;0")
        got = read(text, "kW", column="in_kwh", minus="out_kwh", plus="pv_w")
        assert got.values == [4, 1]
        assert "33% of it is left out" in got.notes

    def test_rows_of_one_file_and_another_file_on_another_step(self, read, tmp_path):
        (tmp_path / "pv.csv").write_text(quarters("kW", 1, 2, 3, 4))
        text = "time,flow,kW\n" + "\n".join(f"2024-06-13T00:{m}Z,{f}" for m in ("00", "30") for f in ("in,5", "out,2"))
        got = read(text, "kW", where={"flow": "in"}, minus={"where": {"flow": "out"}}, plus={"file": "pv.csv"})
        assert (got.values, set(got.minutes)) == ([4, 5, 6, 7], {15})

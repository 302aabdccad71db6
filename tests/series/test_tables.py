"""Encodings, headers, containers and formats: the same three hours in each."""

import gzip
import json

import numpy as np
import pytest
from saved_tables import PLAIN, ROWS, SAVED, TIMES, VALUES, day_sheet, workbook

from gridkeel.errors import InputError
from gridkeel.readers.source import Files, FileSource


@pytest.mark.parametrize("way", SAVED)
def test_the_same_hours_however_they_are_saved(read, way):
    got = read(SAVED[way], column="Zähler")
    assert (got.times, got.values, got.minutes) == (TIMES, VALUES, [60] * 3)


@pytest.mark.parametrize(
    "text",
    [
        ROWS.replace(",7", ""),
        ",time,meter id,load\n" + "".join(f"{n},{TIMES[n]}Z,4711,{VALUES[n]}\n" for n in range(3)),
        json.dumps({"series": [[1718290800000 + 3600000 * n, VALUES[n]] for n in range(3)]}),
        json.dumps({f"{time}Z": value for time, value in zip(TIMES, VALUES, strict=True)}),
    ],
)
def test_the_only_column_of_values_needs_no_name(read, text):
    got = read(text)
    assert (got.times, got.values) == (TIMES, VALUES)


@pytest.mark.parametrize("below", ["Total 2024-06-13,99", "\nDay,Sum\n2024-06-15,99\n2024-06-16,99"])
def test_totals_with_dates_are_no_readings(read, below):
    rows = [f"2024-06-13 {hour}:00,{hour % 5}" for hour in range(24)]
    assert read("\n".join(["time,kW", *rows, below])).values == [hour % 5 for hour in range(24)]


def test_json_states_its_unit_beside_its_columns(read):
    text = json.dumps({"unix_seconds": [1718290800, 1718294400], "price": [50, None], "unit": "EUR / MWh"})
    assert read(text, "currency/kWh").values == [0.05]


def test_another_code_page_by_its_key(read):
    text = PLAIN.replace("Zähler", "Мощность").encode("cp1251")
    assert read(text, column="Мощность", encoding="cp1251").values == VALUES


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (PLAIN, {}, "Set `column` to one of: 'Zähler', 'other'"),
        (PLAIN, {"column": "Zehler"}, "Did you mean 'Zähler'.*Known: time, Zähler, other"),
        ("time,a,a\n" + ROWS, {"column": "a"}, "Known: time, a 2, a 3"),
        (PLAIN, {"column": "other", "where": {"other": "8"}}, "no row with other = 8.*Known: 7"),
        (PLAIN, {"column": "other", "timezone": "Mars/Olympus"}, "not a time zone"),
        (PLAIN + f"{TIMES[0]}Z,9,7", {"column": "Zähler"}, "line 2: has 1.5.*line 5 has 9.*`duplicates`"),
        (PLAIN.replace("06-13 16", "06-31 16"), {"column": "other"}, "line 3: '2024-06-31 16:00Z' is not a time"),
        (PLAIN + "time,other,Zähler\n2024-06-14 00:00Z,7,1", {"column": "other"}, "line 5: starts a table"),
        (f"time,area,v\n{TIMES[0]},DK1,1\n{TIMES[0]},DK2,2", {}, "`where`.*area: DK1, DK2"),
        (f"entity_id,state,at\na,1,{TIMES[0]}\nb,2,{TIMES[1]}", {}, "`where`.*entity_id: a, b"),
        ("a,b\n1,2\n3,4", {}, "no column holds dates"),
        ("time,load\n", {}, "no rows"),
        ("", {}, "is empty"),
        ("<!DOCTYPE html><html>Log in</html>", {}, "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "Save it as .xlsx"),
        (gzip.compress(PLAIN.encode())[:-9], {}, "damaged"),
        (workbook(In=day_sheet([0]), Out=[["time", "v"], [TIMES[0], 1]]), {}, "`sheet` to one of: In, Out"),
        (PLAIN, {"file": "nothing*.csv"}, "no file matches"),
        (PLAIN, {"file": "nothing.csv"}, "no such file"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_open_or_wrong_is_named_with_its_remedy(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(("how", "value"), [("first", 1.5), ("last", 9), ("sum", 10.5)])
def test_duplicates_by_their_key(read, how, value):
    assert read(PLAIN + f"{TIMES[0]}Z,9,7", column="Zähler", duplicates=how).values == [value, 2, 0.25]


def test_several_files_of_different_layouts_are_one_series(read, tmp_path):
    (tmp_path / "m[1].csv").write_text("time,kW\n2024-06-13 15:00Z,1\n2024-06-13 16:00Z,2")
    (tmp_path / "m2.csv").write_text("Zeit;Wh\n13.06.2024 19:00;750\n13.06.2024 19:15;1000")
    for file in ("m*.csv", ["m2.csv", "m[1].csv"]):
        got = read("", "kW", file=file)
        assert (got.values, got.minutes) == ([1, 2, 3, 4], [60, 60, 15, 15])
    (tmp_path / "m3.csv").write_text("t,kW\n2024-06-13 15:00Z,1\n2024-06-13 16:00Z,5")
    with pytest.raises(InputError, match="overlaps"):
        read("", "kW", file="m*.csv")


def test_a_shared_file_is_parsed_once_and_bytes_never_twice(tmp_path):
    path, files = tmp_path / "a.csv", Files(tmp_path, "UTC", "EUR")
    path.write_bytes(PLAIN.encode())
    first, second = (FileSource(file="a.csv", column=column) for column in ("Zähler", "other"))
    assert files.timed_tables(first) is files.timed_tables(second)
    for value in (8, 9):
        download = PLAIN.replace(",7", f",{value}").encode()
        assert files.read_bytes(download, "prices", second, "").values.tolist() == [value] * 3
    assert files.paths == [path]


def test_a_list_of_visits(tmp_path):
    text = "Visits\nCar;Arrives;Energy\nA;13.06.2024 17:00;1,5\n;;\nB;;n/a\nA;13.06.2024 18:00;x1\n"
    (tmp_path / "visits.csv").write_text(text)
    visits = Files(tmp_path, "Europe/Berlin", "EUR").table("visits.csv")
    assert visits.texts("car") == ["A", "B", "A"]
    np.testing.assert_array_equal(visits.seconds("arrives")[0], [1718290800, np.nan, 1718294400])
    with pytest.raises(InputError, match="line 6: 'x1' is not a number"):
        visits.numbers("energy")
    assert np.isnan(visits.where({"car": "b"}).numbers("energy")).all()


def test_entsoe_repeats_what_it_leaves_out_only_on_curve_a03(read):
    points = "".join(f"<Point><position>{n}</position><price.amount>{n}0</price.amount></Point>" for n in (1, 3))
    text = f"""<Doc xmlns="urn:x"><TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType>
        <Period><timeInterval><start>2024-06-13T15:00Z</start><end>2024-06-13T19:00Z</end></timeInterval>
        <resolution>PT60M</resolution>{points}</Period></TimeSeries></Doc>"""
    assert read(text, "currency/kWh").values == [0.01, 0.01, 0.03, 0.03]
    assert read(text.replace("A03", "A01")).clocks == ["15:00", "17:00"]


def test_green_button_keeps_flows_apart_and_applies_the_multiplier(read):
    text = "<feed>" + "".join(
        f"""<entry><ReadingType><flowDirection>{flow}</flowDirection><uom>72</uom>
        <powerOfTenMultiplier>-3</powerOfTenMultiplier></ReadingType></entry><entry><IntervalReading><timePeriod>
        <duration>900</duration><start>1718290800</start></timePeriod><value>{value}</value></IntervalReading></entry>"""
        for flow, value in ((1, 750_000), (19, 250_000))
    )
    got = read(text + "</feed>", "kW", where={"flow": "delivered"}, minus={"where": {"flow": "received"}})
    assert (got.times, got.values) == (TIMES[:1], [2])


def test_nem12_leaves_out_null_data(read):
    day = ",".join(["0.5"] * 48)
    text = f"100,NEM12\n200,N1,E1,E1,E1,N1,S1,KWH,30,\n300,20240613,{day},V,,,\n400,1,46,A,,\n400,47,48,N,,\n900"
    got = read(text, "kW")
    assert (got.times[0], got.values) == ("2024-06-12 14:00", [1] * 46)
    with pytest.raises(InputError, match=r"line 3.*48 values"):
        read(text.replace("0.5,", "", 1))

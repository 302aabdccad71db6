"""Real exports, against the readings that come with them."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.text.units import parse_unit

EXPORTS = 37


@pytest.fixture(params=range(EXPORTS))
def export(request, shared):
    exports = json.loads((shared / "exports/expected.json").read_text(encoding="utf-8"))
    assert len(exports) == EXPORTS
    return exports[request.param] | {"path": shared / "exports" / exports[request.param]["file"]}


def test_inspect_prints_the_right_readings(export, cli, tmp_path):
    nameless = tmp_path / "download"
    nameless.write_bytes(export["path"].read_bytes())
    keys = export["read_as"]
    flags = [f"--{key}={keys[key]}" for key in ("column", "timezone", "sheet") if keys.get(key)]
    for column, values in (keys["where"] or {}).items():
        flags += [f"--where={column}={value}" for value in ([values] if isinstance(values, str) else values)]
    ran = cli("inspect", nameless, *flags, "--csv")
    header, *rows = [line.split(",") for line in ran.out.splitlines()]
    readings = {datetime.fromisoformat(time): float(value) for time, value in rows}
    values = list(readings.values())
    assert (ran.code, header, len(readings)) == (0, ["time", "value"], export["intervals"])
    assert list(readings) == sorted(readings)
    total = values[-1] - values[0] if export["kind"] == "cumulative_energy" else sum(values)
    assert total == pytest.approx(export["sum"], abs=1e-4)
    for check in export["spot_checks"]:
        assert readings[datetime.fromisoformat(check["time"])] == check["value"]


def test_units_and_steps_are_found(export):
    source = FileSource(file=str(export["path"]), **{key: value for key, value in export["read_as"].items() if value})
    unit = parse_unit(export["unit"])
    readings = Files(export["path"].parent, "Pacific/Fiji", "EUR").read(
        source, unit.base.replace("kWh", "kW", unit.base == "kWh")
    )
    hours = (readings.end_s - readings.start_s) / 3600
    total = readings.values @ hours if unit.base == "kWh" else readings.values.sum()
    if export["kind"] == "cumulative_energy":  # less what was counted over long gaps
        assert 0.95 * export["sum"] < total <= export["sum"]
        assert readings.values.min() >= 0
    else:
        assert total == pytest.approx(export["sum"] * unit.factor)
        assert export["step_minutes"] is None or set(hours * 60) == {export["step_minutes"]}


@pytest.mark.parametrize(
    ("file", "column", "unit", "factor"),
    [
        ("opsd_konstanz_households/residential4.csv.gz", "ev_kw", "kW", 1),
        ("prices_sweden_se3/day_ahead_hourly.csv", "price_eur_per_mwh", "currency/kWh", 1e-3),
        ("reserves_sweden/capacity_prices_hourly.csv.gz", "mfrr_up_price_eur_per_mw_h", "currency/kW/h", 1e-3),
        ("heat_flensburg/district_heat_2016.csv", "heat_load_mw", "kW", 1e3),
    ],
)
def test_tidy_data_reads_as_in_pandas(shared, file, column, unit, factor):
    frame = pd.read_csv(shared / "data" / file).dropna(subset=column)
    readings = Files(shared / "data", "UTC", "EUR").read(FileSource(file=file, column=column), unit)
    assert np.array_equal(readings.start_s, pd.to_datetime(frame["time"], utc=True).dt.as_unit("s").astype("int64"))
    assert np.allclose(readings.values, frame[column] * factor)
    assert set(readings.end_s - readings.start_s) == {3600}
    assert readings.notes == ()

"""A long file is read a block at a time. With small blocks, that must give what reading it whole does."""

import sys

import numpy as np
import pandas as pd
import pytest

from gridkeel.errors import InputError
from gridkeel.readers import source
from gridkeel.readers.formats import delimited
from gridkeel.readers.source import Files, FileSource
from gridkeel.readers.tables import grid, spooled, table
from gridkeel.readers.time import intervals
from gridkeel.readers.values import combine, convert, duplicates
from gridkeel.timeseries import resampling
from gridkeel.timeseries.timeline import Timeline


def shrink_blocks(monkeypatch):
    for module in (table, intervals, combine, convert, duplicates):
        monkeypatch.setattr(module, "BLOCK_ROWS", 101)
    for module in (delimited, sys.modules["gridkeel.readers.formats.unpack"]):
        monkeypatch.setattr(module, "LARGE_BYTES", 1000)
    monkeypatch.setattr(spooled.line_blocks, "__defaults__", (700,))
    monkeypatch.setattr(intervals, "_MARGIN_ROWS", 30)
    monkeypatch.setattr(resampling, "_BLOCK_READINGS", 37)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "clock"), [("Zeit", '"%d/%m/%Y %H:%M"'), ("bis", "%Y-%m-%d %H:%M"), ("time", "%Y-%m-%dT%H:%M%z")]
)
def test_blocks_change_nothing(tmp_path, monkeypatch, header, clock, order):
    times = pd.date_range("2024-10-26", periods=800, freq="15min", tz="Europe/Berlin").delete([300, 301, 555])
    values = np.random.default_rng(0).integers(1, 999, len(times))
    rows = [
        f"{at:{clock}};{'' if n % 97 == 5 else f'0,{values[n]}'};{'' if n == 410 else n % 3}"
        for n, at in enumerate(times)
    ]
    (tmp_path / "a.csv").write_text("\r\n".join([f"\ufeff{header};Zähler kWh;b kW", *rows[::order]]), "utf-8")

    def read():
        power = Files(tmp_path, "Europe/Berlin", "").read(
            FileSource(file="a.csv", column="Zähler kWh", minus="b kW"), "kW"
        )
        return power.start_s, power.end_s, power.values, resampling.resample(power, Timeline("UTC", 3600)).values

    whole = read()
    shrink_blocks(monkeypatch)
    for ours, theirs in zip(read(), whole, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_flaw_in_a_late_block_is_named_by_its_line(read, monkeypatch):
    shrink_blocks(monkeypatch)
    rows = [f"{1_700_000_000 + 60 * n},{'1x2' if n == 345 else n % 7}" for n in range(400)]
    with pytest.raises(InputError, match="line 347: '1x2'"):
        read("\n".join(["time,kW", *rows]))


def test_a_refusal_for_size_states_the_limit(read, monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", 2)
    with pytest.raises(InputError, match=r"data: is too large: the limit is 2 rows.* split it"):
        read("time,kW\n2024-06-13T00:00Z,1\n2024-06-13T01:00Z,2\n")


def test_a_lack_of_memory_names_the_file_the_limit_and_the_remedy(cli, tmp_path, monkeypatch):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(source.Files, "timed_tables", run_out)
    monkeypatch.setattr("resource.getrlimit", lambda _: (64 * 2**20, -1))
    ran = cli("inspect", "meter.csv")
    assert ran.code == 2
    assert "meter.csv: needs more than the memory limit of 64 MB. Export a shorter period" in ran.err

"""Ten years of one-minute readings, read by gridkeel and by pandas with its dates parsed.

python benchmarks/reading.py [YEARS]
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from gridkeel.readers.source import Files, FileSource

ZONE = "Europe/Berlin"


def write(path: Path, years: float, clock: str) -> np.ndarray:
    utc = pd.date_range("2015-01-01", periods=round(years * 365.25 * 1440), freq="min", tz="UTC")
    shown = utc.tz_convert(ZONE) if clock == "local" else utc
    times = np.strings.add(shown.tz_localize(None).to_numpy("datetime64[s]").astype("S19"), b"Z" * (clock == "UTC"))
    values = np.random.default_rng(0).integers(0, 20_000, len(utc)) / 1000
    with path.open("wb") as file:
        file.write(b"time,load_kw\n")
        for first in range(0, len(utc), 500_000):
            rows = zip(times[first : first + 500_000].tolist(), values[first : first + 500_000].tolist(), strict=True)
            file.writelines(b"%s,%r\n" % row for row in rows)
    return values


def seconds_of(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def peak_mb(path: Path) -> float:
    """The most memory that a new process holds while it loads a site with the file. Linux only."""
    site = {"timezone": ZONE, "assets": {"house": {"type": "load", "measured_kw": {"file": str(path)}}}}
    code = f"import gridkeel; gridkeel.load_site({site!r}); print(open('/proc/self/status').read())"
    status = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def compare(folder: Path, years: float, clock: str) -> None:
    path = folder / "meter.csv"
    values = write(path, years, clock)

    def with_gridkeel() -> None:
        readings = Files(folder, ZONE, "EUR").read(FileSource(file=path.name), "kW")
        assert np.array_equal(readings.values, values) and (np.diff(readings.start_s) == 60).all()

    def with_pandas() -> None:
        assert pd.read_csv(path, parse_dates=["time"])["time"].dtype.kind == "M"

    ours, theirs = seconds_of(with_gridkeel), seconds_of(with_pandas)
    print(f"{len(values):,} rows, {clock} clock: gridkeel {ours:.1f} s, pandas {theirs:.1f} s, {ours / theirs:.2f}×")
    print(f"  a site with that file loads in {peak_mb(path):.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for kind in ("UTC", "local"):
            compare(Path(scratch), float(sys.argv[1]) if len(sys.argv) > 1 else 10, kind)

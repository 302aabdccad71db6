"""Whatever the bytes, the result is a series or an InputError. GRIDKEEL_FUZZ sets the rounds for a longer run."""

import gzip
import io
import os
import random
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from publisher_layouts import LAYOUTS
from saved_tables import SAVED, day_sheet, workbook, zipped

from gridkeel.errors import InputError
from gridkeel.readers.source import Files, FileSource

ROUNDS = int(os.environ.get("GRIDKEEL_FUZZ", 12))
AUTUMN = [f"{hour:02}:{minute}" for hour in (1, 2, 2, 3) for minute in ("00", "30")]
SEEDS = {
    **{name: (content, {"column": "Zähler"}, "kW") for name, content in SAVED.items()},
    **{name: (text, keys, into) for name, (text, keys, (into, _)) in LAYOUTS.items()},
    "autumn": ("date;time;kWh\n" + "".join(f"27/10/2024;{at};{900 + n},5\n" for n, at in enumerate(AUTUMN)), {}, "kW"),
    "periods": ("date,period,v\n" + "".join(f"20241027,{n},{n % 3}\n" for n in range(1, 26)), {}, ""),
    "parts": ("Year,Month,Day,Hour,Minute,v\n2024,3,31,1,30,1\n2024,3,31,3,0,2\n2024,3,31,3,30,2", {}, ""),
    "serials": ("time,v\n45456.25,1\n45456.5,2\n45456.75,3", {}, "kW"),
    "nem12": (f"100,NEM12\n200,N,E1,E1,E1,N1,S,KWH,60,\n300,20240613,{'1,' * 24}V\n400,1,2,N\n900", {}, "kW"),
    "entsoe": (
        "<D><TimeSeries><curveType>A03</curveType><Period><timeInterval><start>2024-06-13T15:00Z</start><end>"
        "2024-06-13T19:00Z</end></timeInterval><resolution>PT60M</resolution><Point><position>1</position>"
        "<quantity>2</quantity></Point></Period></TimeSeries></D>",
        {},
        "",
    ),
    "green button": (
        "<feed><entry><ReadingType><powerOfTenMultiplier>1</powerOfTenMultiplier></ReadingType><IntervalReading>"
        "<timePeriod><duration>900</duration><start>1718290800</start></timePeriod><value>5</value></IntervalReading>"
        "</entry></feed>",
        {},
        "kW",
    ),
}
SPLINTERS = [
    *(character.encode() for character in ",;\t\n\r\"'-+:./ 0019eETZ[]{}<>\0\x1fä²٣"),
    *(b"24:00", b"9999", b"1e999", b"-0", b"null", b"\xff", b"1971", b"2200", b"0" * 40, b"9" * 400, b"\n\n", b"kWh"),
]


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, size, lines = rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 2, 4, 30]), data.split(b"\n")
        match rng.randrange(7):
            case 0:
                data = data[:at]
            case 1:
                data = b"\n".join(rng.choices(lines, k=len(lines)))
            case 2:
                data = data.replace(data[at : at + size] or b",", rng.choice(SPLINTERS))
            case 3:
                data = data[:at] + data[rng.randrange(len(data) + 1) :][:size] + data[at:]
            case _:
                data = data[:at] + rng.choice([b"", *SPLINTERS]) + data[at + size :]
    return data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_files_give_a_series_or_an_error(seed, tmp_path):
    content, keys, into = SEEDS[seed]
    rng, files = random.Random(seed), Files(tmp_path, "Europe/Berlin", "EUR")
    for _ in range(ROUNDS):
        data = mutated(content if isinstance(content, bytes) else content.encode(), rng)
        try:
            readings = files.read_bytes(data, "fuzzed", FileSource(file="", **keys), into)
        except InputError as error:
            assert str(error).startswith("fuzzed"), data
        else:
            assert len(readings.values) and np.isfinite(readings.values).all(), data
            assert (readings.start_s < readings.end_s).all(), data
            assert (readings.end_s[:-1] <= readings.start_s[1:]).all(), data
            assert 0 < readings.start_s[0] < readings.end_s[-1] < 7.4e9, data


def with_member(book, member, change):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(**members | {member: change(members[member])})


def bombs():
    zeros = gzip.compress(bytes(10_000_000))
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    doctype, book = f'<!DOCTYPE a [<!ENTITY e0 "ha">{laughs}]>', workbook(Data=day_sheet([0, 1]))
    sheet = "xl/worksheets/sheet2.xml"
    return {
        "gzip": zeros * 400,
        "gzip in gzip": gzip.compress(zeros * 400),
        "zip": zipped(a=bytes(30_000_000)),
        "zip of many": zipped(**{str(n): "" for n in range(6000)}),
        "zip in zips": zipped(a=zipped(b=zipped(c=zipped(d=zipped(e="time,v"))))),
        "xml entities": f"{doctype}<a>&e9;</a>".encode(),
        "xml outside entity": b'<!DOCTYPE a [<!ENTITY e SYSTEM "secret.txt">]><a>&e;</a>',
        "xlsx entities": with_member(book, sheet, lambda xml: doctype.encode() + xml),
        "xlsx far row": with_member(book, sheet, lambda xml: xml.replace(b'<row r="5"', b'<row r="2000000000"')),
        "xlsx far column": with_member(book, sheet, lambda xml: xml.replace(b'r="C5"', b'r="XFD5"')),
        "deep json": b"[" * 200_000,
        "endless period": SEEDS["entsoe"][0].replace("2024-06-13T19", "2199-06-13T19").encode(),
        "endless row": b"2024-06-13 15:00" + b",1" * 3_000_000,
        "endless rows": gzip.compress(b"2024-06-13 15:00,1" + b"\n" * 15_000_000),
        "endless cell": b"time,v\n2024-06-13 15:00," + b"1" * 5_000_000,
        "parquet": pd.DataFrame({"time": np.zeros(13_000_000, dtype=np.int8)}).to_parquet(),
    }


UNDER_A_CAP = """
import resource
import sys
from pathlib import Path
import pyarrow.parquet, openpyxl
from gridkeel.errors import InputError
from gridkeel.readers.source import Files, FileSource

in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 500_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in Path(sys.argv[1]).iterdir():
    try:
        Files(path.parent, "UTC", "EUR").read(FileSource(file=path.name), "kW")
    except InputError:
        print(path.name)
"""


def test_bombs_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    for name, content in bombs().items():
        (tmp_path / name).write_bytes(content)
    with (tmp_path / "oversized").open("wb") as sparse:
        sparse.truncate(5_000_000_000)
    script = UNDER_A_CAP
    if sys.platform != "linux":  # only Linux has these caps
        script = "\n".join(line for line in script.splitlines() if "resource" not in line)
    ran = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=False)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert sorted(ran.stdout.splitlines()) == sorted(path.name for path in tmp_path.iterdir())

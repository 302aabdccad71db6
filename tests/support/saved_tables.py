"""One small table, saved in each way that people have."""

import gzip
import io
import json
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd

TIMES = ["2024-06-13 15:00", "2024-06-13 16:00", "2024-06-13 17:00"]


VALUES = [1.5, 2.0, 0.25]


ROWS = "".join(f"{time}Z,{value},7\n" for time, value in zip(TIMES, VALUES, strict=True))


PLAIN = "time,Zähler,other\n" + ROWS


FRAME = pd.DataFrame({"time": pd.to_datetime(TIMES, utc=True), "Zähler": VALUES})


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def day_sheet(hours):
    day = datetime.fromisoformat("2024-06-13")
    return [["Report"], [], ["Date", "Time", "Zähler"], *([day, time(17 + at), VALUES[at]] for at in hours)]


SAVED = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "mac-roman")},
    "old line ends": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "  "),
    "semicolons": "sep=;\r\n" + PLAIN.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n"),
    "padding": PLAIN.replace("7\n", "7\0\n"),
    "capitals": PLAIN.upper(),
    "quotes": '"' + PLAIN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "each line in quotes": '"' + PLAIN.replace("\n", '"\n"')[:-1],
    "a stray quote": PLAIN.replace(",7", ',"7', 1),
    "a line end in quotes": PLAIN.replace("other", '"other\nthings"'),
    "titles and totals": f"Report 2024\nFrom,2024-06-13\nMeter,123,4\n\n{PLAIN},,\nTotal,3.75,21\n3 rows\n",
    "a dated title": f"2024-06-14 08:00,1,2\n{PLAIN}",
    "empty rows": PLAIN.replace("\n", "\n\n,,\n"),
    "groups and units": ",Building,\ntime,Zähler,other\n,kW,V\n" + ROWS,
    "comments": "# exported today\n# time,Zähler,other\n" + ROWS.replace("7\n", "7\n# checked\n"),
    "twice over": PLAIN + PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(**{"a.csv": PLAIN, "README.txt": "Hello", "__MACOSX/._a.csv": "\0\5"}),
    "zip with notes": zipped(**{"a.csv": PLAIN, "terms.txt": "Use as you like."}),
    "zip of days": zipped(**{f"{n}.csv": "time,Zähler,other\n" + row for n, row in enumerate(ROWS.splitlines())}),
    "xlsx": workbook(Cover=[["Made on", "Monday"], ["Pages", 2]], Data=day_sheet([0, 1, 2])),
    "xlsx of parts": workbook(One=day_sheet([0]), Two=day_sheet([1, 2])),
    "parquet": FRAME.to_parquet(),
    "parquet with an index": FRAME.set_index("time").tz_convert("Europe/Berlin").to_parquet(),
    **{f"json {way}": FRAME.to_json(orient=way, date_format="iso") for way in ("records", "split", "columns", "table")},
    "json by time": FRAME.set_index("time").to_json(orient="index", date_format="iso"),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "json columns side by side": json.dumps({"timezone": "UTC", "hourly": {"time": TIMES, "Zähler": VALUES}}),
    "json deep inside": json.dumps(
        {"homes": [{"id": 1, "data": [{"at": f"{t}Z", "Zähler": v} for t, v in zip(TIMES, VALUES, strict=True)]}]}
    ),
    "xml": FRAME.to_xml(index=False, parser="etree"),
}

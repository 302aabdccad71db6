"""A live site's history, as a site file and a table that `backtest` reads."""

import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from gridkeel.errors import InputError
from gridkeel.live.storage.archive import kept_series, stored_values
from gridkeel.live.storage.database import FILE_NAME, Database
from gridkeel.model.component import series_in
from gridkeel.model.series_forms import Listed
from gridkeel.report.files import write_columns
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Recorded, on_span
from gridkeel.timeseries.timeline import Floats, Span, Timeline
from gridkeel.writing import replacing, write_text

HISTORY, LEDGER, SITE = "history.csv", "ledger.csv", "site.yaml"
_HEADING = "# Written by gridkeel export.\n"


def export(site: Site, database: Database, folder: Path) -> Span:
    """Write the series, the ledger, a site file that reads those series, and a copy of the database."""
    ledger = {step: json.loads(body) for step, body in database.rows("SELECT step, body FROM ledger ORDER BY step")}
    if not ledger:
        raise InputError(f"{database.path}: holds no finished step yet. Let the site run for a while.")
    _prepare(folder, site)
    made = database.document("site")
    timeline = Timeline(made["timezone"], made["step_s"])
    span = timeline.span(min(ledger), max(ledger) + 1)
    columns = _series(site, database, span)
    write_columns(folder / HISTORY, {"time": span.iso(), **columns})
    write_columns(folder / LEDGER, {"time": map(timeline.iso, ledger), **_ledger_columns(list(ledger.values()))})
    write_text(folder / SITE, _site_text(site, list(columns), folder))
    with replacing(folder / FILE_NAME) as unfinished:
        database.back_up(unfinished)
    return span


def _prepare(folder: Path, site: Site) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_foreign = (folder / SITE).exists() and not (folder / SITE).read_bytes().startswith(_HEADING.encode())
        is_in_use = folder.samefile(site.document.folder) or (folder / "lock").exists()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Give another --out.") from None
    if is_foreign or is_in_use:
        raise InputError(f"{folder}: holds a site file or a service's data, which would be lost. Give another --out.")


def _series(site: Site, database: Database, span: Span) -> dict[str, Floats]:
    """All but those that the site file's own numbers and patterns already say."""
    columns = {}
    for key in kept_series(site):
        if stored := stored_values(database, key, span.timeline):
            values, track = on_span(stored.start, stored.values, span), site.archive.tracks[key]
            if isinstance(track, Recorded) or (np.abs(values - track.values(span)) > 1e-9).any():
                columns[key] = values
    return columns


def _ledger_columns(rows: list[dict[str, Any]]) -> dict[str, list[float]]:
    flat = [
        row["log"] | {f"cost_{name}": cost for name, cost in row["costs"].items()} | {"rule_cost": row["rule"]["cost"]}
        for row in rows
    ]
    return {name: [row.get(name, np.nan) for row in flat] for name in dict.fromkeys(key for row in flat for key in row)}


def _site_text(site: Site, keys: list[str], folder: Path) -> str:
    forms = {series.key: series.form for part in site.components() for _, series in series_in(part)}

    def rewritten(value: Any, place: tuple[str, ...]) -> Any:
        if (key := ".".join(place)) in keys:
            written = {"file": HISTORY, "column": key, "stamp": "start", "cumulative": False}
            if isinstance(value, Mapping) and "published" in value:
                return written | {"published": value["published"]}
            return written | ({"published": "always"} if isinstance(forms[key], Listed) else {})
        if isinstance(value, Mapping):
            kept = {name: item for name, item in value.items() if name != "device" and (*place, name) != ("live",)}
            return {name: rewritten(item, (*place, str(name))) for name, item in kept.items()}
        if isinstance(value, list):
            return [rewritten(item, (*place, str(index))) for index, item in enumerate(value)]
        if isinstance(value, str) and ("file" in place[-2:] or os.path.isfile(site.document.folder / value)):  # noqa: PTH113
            return os.path.relpath(site.document.folder / Path(value).expanduser(), folder)
        return value

    text, writer = io.StringIO(), YAML(typ="safe", pure=True)
    writer.sort_base_mapping_type_on_output, writer.width = False, 120  # type: ignore[assignment]
    writer.dump(rewritten(site.document.data, ()), text)
    return _HEADING + text.getvalue()

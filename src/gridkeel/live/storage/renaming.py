"""An asset's stored history and state, when the site file gives it another name."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from gridkeel.errors import InputError, suggest
from gridkeel.live.storage.database import Database, NotStored, Statement, to_json
from gridkeel.live.storage.states import is_kind
from gridkeel.site.site import Site

LEDGER_KEY = "books"
_RETIRED = "retired/"
_STATES = ("state", "rule_state")


def retire_missing(site: Site, database: Database, stored: Mapping[str, Any]) -> str | None:
    """Put aside the states of assets that have left the site file. Return an alert if one looks renamed."""
    before, pairs = stored["state"]["assets"], {}
    new = [name for name in site.assets if name not in before]
    for old in (name for name in before if name not in site.assets):
        database.put(_RETIRED + old, {"step": stored["step"]} | {key: stored[key]["assets"][old] for key in _STATES})
        if like := [name for name in new if is_kind(before[old][0], site.assets[name])]:
            pairs[old] = like[0]
            new.remove(like[0])
    if not pairs:
        return None
    flags = " ".join(f"--rename {old}={name}" for old, name in pairs.items())
    return (
        f"The site file has {', '.join(pairs.values())} in place of {', '.join(pairs)}. If only the name has changed, "
        f"start once with `{flags}` to carry the history and the state over."
    )


def rename(site: Site, database: Database, old: str, new: str) -> None:
    """Move all that is stored under one name to another, or nothing. Doing it again changes nothing."""
    flag, stored = f"--rename {old}={new}", database.document(LEDGER_KEY)
    if new not in site.assets:
        raise InputError(f"{flag}: the site file has no asset '{new}'. {suggest(new, site.assets)}")
    if old in site.assets:
        raise InputError(f"{flag}: the site file still has an asset '{old}'. Give OLD=NEW.")
    retired = {key.removeprefix(_RETIRED): each for key, each in database.documents(_RETIRED).items()}
    known = [*(stored["state"]["assets"] if stored else ()), *retired]
    if old not in known:
        if any(
            body == {"by": "--rename", "action": "rename", "asset": new, "from": old} for body in _actions(database)
        ):
            return
        raise InputError(f"{flag}: {database.path} holds no asset '{old}'. {suggest(old, known)}")
    is_current = old in stored["state"]["assets"]
    own = {key: stored[key]["assets"].pop(old) for key in _STATES} if is_current else retired[old]
    if not is_kind(own["state"][0], site.assets[new]):
        raise InputError(f"{flag}: '{old}' was of another type, {own['state'][0]}. Leave the flag out.")
    # After a day under its new name, what the asset has done since is the better state.
    if is_current or stored["step"] - own["step"] < site.timeline.steps_per_day:
        for key in _STATES:
            stored[key]["assets"][new] = own[key]
    others = {*known, *site.assets, *site.markets} - {old}
    stored["last_log"] = _columns(stored["last_log"], old, new, others)
    for totals in stored["totals"].values():
        _move(totals.get("opening_kwh", {}), old, new)
    documents = {LEDGER_KEY: stored, _RETIRED + old: None} | _documents(database, old, new)
    action = {"by": "--rename", "action": "rename", "asset": new, "from": old}
    record = "INSERT INTO actions VALUES (?, ?)", (stored["time_s"], to_json(action))
    try:
        database.promise([*_rows(database, old, new, others), record], documents)
    except NotStored as error:
        raise InputError(f"{flag}: {error}") from None


def _actions(database: Database) -> list[Any]:
    return [json.loads(body) for (body,) in database.rows("SELECT body FROM actions WHERE body LIKE '%--rename%'")]


def _move(values: dict[str, Any], old: str, new: str) -> None:
    if old in values:
        values.setdefault(new, values.pop(old))


def _columns(log: Mapping[str, float], old: str, new: str, others: Collection[str]) -> dict[str, float]:
    """Return a log with one asset's columns renamed. `car_2_kw` is not a column of `car` if there is a `car_2`."""
    longer = tuple(f"{name}_" for name in others if name.startswith(f"{old}_"))
    return {
        new + key.removeprefix(old) if key.startswith(f"{old}_") and not key.startswith(longer) else key: value
        for key, value in log.items()
    }


def _documents(database: Database, old: str, new: str) -> dict[str, Any]:
    documents = {key: body for key in ("controls", "devices") if (body := database.document(key))}
    for body in documents.values():
        for by_asset in (each for each in body.values() if isinstance(each, dict)):
            _move(by_asset, old, new)
    for folder in ("layers", "held"):
        for key, body in database.documents(prefix := f"{folder}/assets.{old}.").items():
            documents |= {key: None, f"{folder}/assets.{new}.{key.removeprefix(prefix)}": body}
    return documents


def _rows(database: Database, old: str, new: str, others: Collection[str]) -> list[Statement]:
    prefix = f"assets.{old}."
    statements: list[Statement] = [
        (
            "UPDATE OR REPLACE series SET key = ? || substr(key, ?) WHERE substr(key, 1, ?) = ?",
            (f"assets.{new}.", len(prefix) + 1, len(prefix), prefix),
        )
    ]
    for step, body in database.rows("SELECT step, body FROM ledger"):
        row = json.loads(body)
        if (log := _columns(row["log"], old, new, others)) != row["log"]:
            statements.append(("UPDATE ledger SET body = ? WHERE step = ?", (to_json(row | {"log": log}), step)))
    for time_s, body in database.rows("SELECT time_s, body FROM measurements"):
        if old in (readings := json.loads(body)):
            _move(readings, old, new)
            statements.append(("UPDATE measurements SET body = ? WHERE time_s = ?", (to_json(readings), time_s)))
    return statements

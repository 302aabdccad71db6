"""The owner's corrections of past prices and readings, and the bill that follows from them."""

import json
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from gridkeel.errors import InputError, suggest
from gridkeel.live.runtime.ledger import LiveLedger
from gridkeel.live.runtime.tariff_replay import TARIFF, Rows
from gridkeel.live.storage.archive import LiveArchive, kept_series
from gridkeel.live.storage.database import Database, Statement, to_json
from gridkeel.model.operation import State
from gridkeel.site.site import Site

METER = "grid_kw"
_OCCASIONAL_COSTS = ("peak", "fixed", "fees", "tiers", "surplus")  # the tariff's, which an earlier one may have had


class Corrections:
    """A correction settles the tariff again, as it now stands, from the start of the billing period that it touches."""

    def __init__(self, site: Site, ledger: LiveLedger, archive: LiveArchive, database: Database) -> None:
        self._site, self._ledger, self._archive, self._database = site, ledger, archive, database
        self.keys = [METER, *kept_series(site)]

    def booked(self, key: str, start: int, stop: int) -> dict[int, float]:
        """Return the values with which the ledger's steps in a span were settled."""
        if key not in self.keys:
            raise InputError(f"'{key[:200]}' is no series that the site keeps. {suggest(key, self.keys)}")
        self._database.commit()
        rows = self._database.rows("SELECT step, body FROM ledger WHERE step >= ? AND step < ?", start, stop)
        if key == METER:
            return {step: json.loads(body)["log"][METER] for step, body in rows}
        stored = dict(self._database.rows("SELECT step, value FROM series WHERE key = ? AND step >= ?", key, start))
        return {step: stored[step] if step in stored else self._archive.value(key, step) for step, _ in rows}

    def apply(self, by: str, key: str, values: Mapping[int, float]) -> dict[str, Any]:
        """Replace past values, all or none, and return the record of the change. Raises NotStored."""
        ledger, timeline = self._ledger, self._site.timeline
        before = self.booked(key, min(values, default=0), max(values, default=0) + 1)
        if not (values := {step: value for step, value in sorted(values.items()) if step in before}):
            raise InputError("the ledger has no settled step at those times. Give times for which the site ran.")
        first = min(values)
        old = ledger.tariff.rows(first) if ledger.tariff else self._rows_from(first)
        rows, statements = deepcopy(old), list[Statement]()
        for step, value in values.items():
            if key == METER:
                rows[step]["rule"][METER] += value - before[step]
                rows[step]["log"][METER] = value
            else:
                statements.append(("INSERT OR REPLACE INTO series VALUES (?, ?, ?)", (key, step, value)))
        states = self._settle(rows, first, {key: values})
        changed = {step: row for step, row in rows.items() if row != old[step]}
        totals = deepcopy(ledger.totals)
        for each in totals.values():
            since = timeline.step_holding(each.since_s)
            each.revise([(old[step], row) for step, row in changed.items() if step >= since])
            if key == METER:
                each.peak_kw, each.rule_peak_kw = (self._peak_kw(side, since, rows) for side in ("log", "rule"))
        record: dict[str, Any] = {"action": "correction", "key": key}
        record |= {"from": timeline.iso(first), "to": timeline.iso(max(values) + 1)}
        for name, by_step in (("before", before), ("after", values)):
            record[name] = [by_step[step] if step in values else None for step in range(first, max(values) + 1)]
        record["cost_change"] = totals["total"].cost - ledger.totals["total"].cost
        statements += [("UPDATE ledger SET body = ? WHERE step = ?", (to_json(row), at)) for at, row in changed.items()]
        statements.append(("INSERT INTO actions VALUES (?, ?)", (ledger.time_s, to_json({"by": by} | record))))
        ledger.revise(*states, totals, statements)
        self._archive.reload(ledger.step)
        return record

    def _rows_from(self, first: int) -> Rows:
        found = self._database.rows("SELECT step, body FROM ledger WHERE step >= ? ORDER BY step", first)
        return {step: json.loads(body) for step, body in found}

    def _peak_kw(self, side: str, since: int, rows: Rows) -> float:
        query = "SELECT max(json_extract(body, ?)) FROM ledger WHERE step >= ? AND step < ?"
        earlier_kw = self._database.rows(query, f"$.{side}.{METER}", since, min(rows))[0][0] or 0.0
        return max([0.0, earlier_kw, *(row[side][METER] for step, row in rows.items() if step >= since)])

    def _settle(self, rows: Rows, first: int, changes: Mapping[str, Mapping[int, float]]) -> tuple[State, State]:
        """Put the tariff's new costs into the rows, and return the site's state and the simple rule's."""
        ledger = self._ledger
        if (tariff := ledger.tariff) is None:
            return ledger.state, ledger.rule_state
        began_s = ledger.totals["total"].since_s
        own, by_rule = (tariff.replay(side, rows, ledger.step, began_s, changes) for side in ("log", "rule"))
        start = tariff.billing_start(first)
        for step, row in ((step, row) for step, row in rows.items() if step >= start):
            before, rule = sum(row["costs"].values()), row["rule"]
            row["costs"] = _replaced(row["costs"], own.costs[step])
            if "costs" in rule:
                rule["costs"] = _replaced(rule["costs"], by_rule.costs[step])
                rule["cost"] = sum(rule["costs"].values(), 0.0)
            else:  # a row of format 1 has only the sum, so its saving stays as it was
                rule["cost"] += sum(row["costs"].values()) - before
        return ledger.state.with_market(TARIFF, own.state), ledger.rule_state.with_market(TARIFF, by_rule.state)


def _replaced(costs: Mapping[str, float], tariff_costs: Mapping[str, float]) -> dict[str, float]:
    return {name: cost for name, cost in costs.items() if name not in _OCCASIONAL_COSTS} | dict(tariff_costs)

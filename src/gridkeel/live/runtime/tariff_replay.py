"""The tariff worked out again from the stored steps: after an edit of the site file, or a correction."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gridkeel.live.storage.archive import LiveArchive
from gridkeel.live.storage.database import Database
from gridkeel.live.storage.states import adapter
from gridkeel.markets.tariff import Tariff
from gridkeel.markets.tariff.tariff import Billing
from gridkeel.model.operation import Metered, StepContext
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Period

TARIFF = "tariff"
Rows = dict[int, dict[str, Any]]  # the ledger's, by step


class Replayed(NamedTuple):
    state: Billing
    costs: dict[int, Mapping[str, float]]  # by step


class TariffReplay:
    """Each method takes a `side` of the ledger's rows: `log` for the site as it ran, or `rule` for the simple rule."""

    def __init__(self, site: Site, database: Database, archive: LiveArchive) -> None:
        self._site, self._database, self._archive, self._timeline = site, database, archive, site.timeline
        self._tariff = Tariff.among(site.markets)
        self._charge_terms = [_terms(charge.model_dump(exclude={"name"})) for charge in self._tariff.peak_charges]
        written = site.document.data.get(TARIFF) or {}
        self._terms = _terms({key: each for key, each in written.items() if not key.endswith("_price_per_kwh")})

    def record(self, step: int, states: Mapping[str, Billing]) -> dict[str, Any]:
        """Return what a later start needs in order to notice an edit, and to carry the states over it."""
        billed = {side: self._peak_cost(state, step) for side, state in states.items()}
        return {"terms": self._terms, "charges": self._charge_terms, "peak_cost": billed}

    def is_edited(self, record: Mapping[str, Any] | None) -> bool:
        return record is not None and (record["terms"], record["charges"]) != (self._terms, self._charge_terms)

    def carried_over(
        self, side: str, stored: Any, record: Mapping[str, Any] | None, step: int, began_s: float
    ) -> tuple[Billing, float]:
        """Return the state under an edited tariff, and what its peak charges add to the running periods' bill.

        A charge that is unchanged keeps its state. Any other takes its peak from the metered steps.
        """
        rows = self.rows(step)
        state, costs = self.replay(side, rows, step, began_s)
        if record is None:  # from a release that kept none
            first = self.billing_start(step)
            own = [at for at in rows if at >= first]
            owed = sum(costs[at].get("peak", 0.0) - rows[at]["costs"].get("peak", 0.0) for at in own)
            return state, owed if side == "log" else self.carried_over("log", stored, None, step, began_s)[1]
        kept = dict(zip(record["charges"], adapter(Billing).validate_python(stored).peaks, strict=True))
        peaks = tuple(kept.get(terms, peak) for terms, peak in zip(self._charge_terms, state.peaks, strict=True))
        state = replace(state, peaks=peaks)
        return state, self._peak_cost(state, step) - record["peak_cost"][side]

    def billing_start(self, step: int) -> int:
        """Return the first step of the longest billing period that holds a step."""
        written = [self._tariff.net_metering, *(charge.per for charge in self._tariff.peak_charges)]
        per: Period = "year" if "year" in written else "month"
        return self._timeline.period_start(self._timeline.period_of(step, per), per)

    def rows(self, step: int) -> Rows:
        """Return the rows on which the bill from a step onwards depends."""
        timeline, first = self._timeline, self.billing_start(step)
        starts = [
            timeline.period_start(timeline.period_of(first, charge.per) - charge.periods_remembered, charge.per)
            for charge in self._tariff.peak_charges
        ]
        found = self._database.rows(
            "SELECT step, body FROM ledger WHERE step >= ? ORDER BY step", min([first, *starts])
        )
        return {at: json.loads(body) for at, body in found}

    def replay(
        self, side: str, rows: Rows, step: int, began_s: float, changes: Mapping[str, Mapping[int, float]] = {}
    ) -> Replayed:
        """Settle rows at the prices stored with them, or at `changes`. `step` is the open one."""
        timeline, tariff, first = self._timeline, self._tariff, min(rows, default=step)
        values: dict[str, dict[int, float]] = {}

        def read(key: str, at: int) -> float:
            if key not in values:
                stored = self._database.rows("SELECT step, value FROM series WHERE key = ? AND step >= ?", key, first)
                values[key] = {**dict(stored), **changes.get(key, {})}
            return values[key][at] if at in values[key] else self._archive.value(key, at)

        # What the site file says was billed so far holds for the first step of a real site.
        is_told = timeline.seconds(first) <= began_s and not self._database.document("site")["simulated"]
        state = (tariff.initial_state if is_told else tariff.opening_state)(timeline, first)
        costs = {}
        for at, row in rows.items():
            power_kw = {name: row["log"].get(f"{name}_kw", 0.0) for name in self._site.assets}
            outcome = tariff.settle(state, Metered(row[side]["grid_kw"], power_kw), StepContext(timeline, at, read))
            state, costs[at] = outcome.state, outcome.costs
        return Replayed(state, costs)

    def _peak_cost(self, state: Billing, step: int) -> float:
        costs: Iterable[float] = (
            peak.peak_kw * (charge.price_per_kw or 0.0) if charge.is_plain else peak.billed
            for charge, peak in zip(self._tariff.peak_charges, state.peaks, strict=True)
            if peak.period == self._timeline.period_of(step, charge.per)
        )
        return sum(costs) * (1 + self._tariff.tax_share)


def _terms(written: Any) -> str:
    """Return a block as text, without what it says was billed before the first start."""

    def kept(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): kept(each) for key, each in value.items() if "so_far" not in str(key)}
        if isinstance(value, set | frozenset):
            return sorted(value)
        return [kept(each) for each in value] if isinstance(value, Sequence) and not isinstance(value, str) else value

    return json.dumps(kept(written), sort_keys=True, default=str)

"""Bids as files in a folder, and results as files that are dropped there."""

import json
from pathlib import Path

from gridkeel.errors import InputError
from gridkeel.live.operators.contract import Refused
from gridkeel.live.runtime.alerts import Alerts
from gridkeel.live.runtime.bid_records import MOST_BYTES, BidRecord, ClearingResult, parsed
from gridkeel.live.runtime.bids import LiveBids
from gridkeel.live.runtime.controls import Unknown
from gridkeel.live.storage.database import NotStored
from gridkeel.writing import write_text

_MOST_FILES = 100  # in a round


class BidFolder:
    """Holds `ID.json` and `ID.csv` for each bid. A result is read from `results/ID.json`, and moved to `taken/`."""

    def __init__(self, folder: Path, bids: LiveBids, alerts: Alerts) -> None:
        self._folder, self._bids, self._alerts = folder, bids, alerts
        self._written: dict[str, BidRecord] = {}

    def exchange(self) -> None:
        try:
            (results := self._folder / "results").mkdir(parents=True, exist_ok=True)
            paths = sorted(path for path in results.glob("[!.]*.json") if path.is_file())
            problems = [problem for path in paths[:_MOST_FILES] if (problem := self._take(path))]
            self._write()
        except (OSError, InputError) as error:
            problems = [f"Bids cannot be kept in {self._folder} ({error}). Check `live.bidding.folder`."]
        self._alerts.set("bid_folder", problems[0] if problems else None)

    def _take(self, path: Path) -> str | None:
        """Return why a file is left where it is. One that is half written is thus read again."""
        try:
            with path.open("rb") as file:
                self._bids.clear(path.stem, parsed(ClearingResult, file.read(MOST_BYTES + 1)))
            (taken := self._folder / "taken").mkdir(exist_ok=True)
            path.replace(taken / path.name)
        except (InputError, Refused, Unknown, NotStored, OSError) as error:
            return f"{path} was not used: {error}"
        return None

    def _write(self) -> None:
        for id, bid in self._bids.listed.items():
            if self._written.get(id) is not bid and not bid.is_missed:
                shown = self._bids.to_json(bid)
                accepted = bid.accepted_kw or [""] * len(bid.bid_kw)
                rows = [("time", "until", "bid_kw", "accepted_kw")]
                rows += zip(shown["time"], shown["until"], bid.bid_kw, accepted, strict=True)
                write_text(self._folder / f"{id}.csv", "".join(",".join(map(str, row)) + "\n" for row in rows))
                write_text(self._folder / f"{id}.json", json.dumps(shown, indent=1) + "\n")
        self._written = dict(self._bids.listed)

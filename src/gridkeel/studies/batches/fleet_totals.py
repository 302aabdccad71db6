"""What a fleet's sites add up to, in memory that does not grow with their number."""

from collections import defaultdict
from datetime import datetime
from typing import Any

import numpy as np

from gridkeel.optimization.results import JSON_VERSION, rounded
from gridkeel.parallel.workers import Failure
from gridkeel.studies.batches.question import Answer, Question

_COURSES = ("grid_kw", "free_up_kw", "free_down_kw")
_SHARES = ("self_sufficiency",)


class Fleet:
    """A fleet's totals. Public: `sites` (how many succeeded), `failed` (reasons by name), `curve` and `to_json()`."""

    def __init__(self, name: str, question: Question) -> None:
        self.name, self.question, self.currency = name, question, ""
        self.sites = self.sites_with_shortfalls = 0
        self.failed: dict[str, str] = {}
        self.costs: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))  # by policy, or under ''
        self.adjustments: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self.totals: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._bids: dict[float, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        # Sites may differ in their steps and zones, so powers are kept as changes at instants.
        self._changes: dict[datetime, Any] = defaultdict(lambda: np.zeros(len(_COURSES)))

    def __repr__(self) -> str:
        return f"Fleet({self.name!r}, sites={self.sites}, failed={len(self.failed)})"

    def add(self, name: str, answer: Answer | Failure) -> Answer | Failure:
        """The answer, or why it was left out."""
        if not isinstance(answer, Failure) and self.sites and answer["currency"] != self.currency:
            answer = Failure(
                f"is in {answer['currency']}, and the fleet in {self.currency}. Run one for each currency."
            )
        if isinstance(answer, Failure):
            self.failed[name] = answer.reason
            return answer
        self.sites, self.currency = self.sites + 1, answer["currency"]
        for policy, own in answer.get("policies", {"": answer}).items():
            for sums, amounts in (
                (self.costs, own["costs"]),
                (self.totals, own["totals"]),
                (self.adjustments, own.get("adjustments", {})),
            ):
                sums[policy] |= {key: sums[policy][key] + x for key, x in amounts.items() if key not in _SHARES}
        if "grid_kw" in answer:
            self.sites_with_shortfalls += bool(answer["shortfalls"])
            self._add_powers(answer)
        for bid in answer.get("curve", ()):
            self._add_bid(bid)
        return answer

    def _add_powers(self, answer: Answer) -> None:
        starts = [datetime.fromisoformat(time) for time in answer["time"]]
        powers_kw = np.pad(np.array([answer[key] for key in _COURSES], float).T, ((1, 1), (0, 0)))
        for time, change_kw in zip(
            [*starts, datetime.fromisoformat(answer["until"])], np.diff(powers_kw, axis=0), strict=True
        ):
            self._changes[time] += change_kw

    def _add_bid(self, bid: Answer) -> None:
        """Add a site's bid, at the prices that pay for keeping its limit."""
        sums = self._bids[bid["price_per_kw"]]
        pays = bid["offer_kw"] > 0 and bid["revenue"] >= bid["cost_of_keeping"] + bid["expected_penalty"]
        amounts = {key: bid[key] for key in ("offer_kw", "revenue", "cost_of_keeping")}
        amounts |= {"kept_kw": bid["offer_kw"] * bid["delivery_probability"], "sites": 1}
        for key, amount in amounts.items():
            sums[key] += amount * pays

    @property
    def curve(self) -> list[dict[str, float]]:
        """The summed offers by price. `kept_kw` is the expected sum of those that are kept in full."""
        return [
            {"price_per_kw": price, **sums, "sites": int(sums["sites"])} for price, sums in sorted(self._bids.items())
        ]

    def courses(self) -> dict[str, list[Any]]:
        """Return the summed powers. Each row holds from its time until the next, and `until` ends the last."""
        times = sorted(self._changes)
        powers_kw = np.cumsum([self._changes[time] for time in times[:-1]], axis=0).round(6).T
        columns = {key: rounded(each) for key, each in zip(_COURSES, powers_kw, strict=True)}
        return {"time": [time.isoformat() for time in times[:-1]], **columns}

    @property
    def until(self) -> str:
        return max(self._changes).isoformat()

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel fleet --json` prints."""
        head = {"version": JSON_VERSION, "fleet": self.name, "currency": self.currency, "run": self.question.kind}
        head |= {"sites": self.sites, "failed": self.failed}
        sums: dict[str, Answer] = {
            key: {"costs": dict(costs), "totals": dict(self.totals[key])} for key, costs in self.costs.items()
        }
        if self.question.kind == "backtest":
            for key, own in sums.items():
                own |= {"comparable_cost": self.comparable_cost(key), "adjustments": dict(self.adjustments[key])}
            return head | {"policies": {key: {"cost": self.cost(key), **own} for key, own in sums.items()}}
        planned = {"expected_cost": self.cost(""), **sums[""], "sites_with_shortfalls": self.sites_with_shortfalls}
        return head | planned | self.courses() | {"until": self.until} | ({"curve": self.curve} if self._bids else {})

    def comparable_cost(self, policy: str) -> float:
        return self.cost(policy) + sum(self.adjustments[policy].values())

    def cost(self, policy: str) -> float:
        return sum(self.costs[policy].values(), 0.0)

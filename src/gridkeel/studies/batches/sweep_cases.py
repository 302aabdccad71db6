"""What a sweep found."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

from gridkeel.optimization.results import JSON_VERSION
from gridkeel.studies.batches.question import Answer, Question
from gridkeel.studies.economics import Economics
from gridkeel.timeseries.timeline import Frame


@dataclass
class Case:
    """One combination: the value of each varied key, and its figures or the reason why it has none."""

    values: dict[str, Any]
    figures: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    result: Answer | None = None


@dataclass(repr=False)
class Sweep:
    """A sweep's result. Public: `cases`, `notes`, `to_frame()` and `to_json()`."""

    name: str
    currency: str
    question: Question
    keys: list[str]
    cases: list[Case]
    investment: Economics | None = None  # the terms of what is bought, if anything is
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Sweep({self.keys}, {len(self.cases)} cases)"

    @property
    def figure_names(self) -> list[str]:
        return list(dict.fromkeys(name for case in self.cases for name in case.figures))

    @property
    def best(self) -> Case | None:
        """The highest net present value, or with no investment the lowest cost: of backtests, the comparable one."""
        done = [case for case in self.cases if case.error is None]
        if self.investment:
            return max(done, key=lambda case: case.figures["net_present_value"], default=None)
        return min(
            done,
            key=lambda case: case.figures.get("comparable_cost", case.figures.get("expected_cost", 0)),
            default=None,
        )

    def columns(self) -> dict[str, list[Any]]:
        columns = {key: [_plain(case.values[key]) for case in self.cases] for key in self.keys}
        columns |= {name: [case.figures.get(name, math.nan) for case in self.cases] for name in self.figure_names}
        return columns | {"error": [case.error or "" for case in self.cases]}

    def to_frame(self) -> Frame:
        """A row for each case: the varied keys, the figures, and `error`."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel sweep --json` prints."""
        return {
            "version": JSON_VERSION,
            "site": self.name,
            "currency": self.currency,
            "run": self.question.kind,
            "keys": self.keys,
            "cases": [vars(case) for case in self.cases],
            "notes": self.notes,
        }


def written(value: Any) -> str:
    """A value as it could be typed."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _plain(value: Any) -> Any:
    return value if type(value) in (int, float) else written(value)

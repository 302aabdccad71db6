"""One site, with some of its keys at each of several values."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridkeel.errors import InputError, suggest
from gridkeel.planning.plan import JSON_VERSION
from gridkeel.series.source import Files
from gridkeel.site.community import Community, community_from, files_for, is_community
from gridkeel.site.coverage import When, period
from gridkeel.site.document import Document, parse_yaml
from gridkeel.site.load import site_from
from gridkeel.site.site import Site
from gridkeel.studies.batches.investment import Investment, times_a_year
from gridkeel.studies.batches.question import Answer, Kind, Question, figures_of, subject_of
from gridkeel.studies.batches.shelf import Shelf, Stamps, digest, stamps_of
from gridkeel.studies.cluster import Failure, attempt, open_workers
from gridkeel.studies.parallel import Progress

if TYPE_CHECKING:
    import pandas as pd

MOST_CASES = 100_000
Task = tuple[Question, Site | Community]
_OFFER_KEYS = ("offer.price_per_kw", "offer.reliability")


@dataclass
class Case:
    """One combination: the value of each varied key, and its figures or the reason why it has none."""

    values: dict[str, Any]
    figures: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    result: Answer | None = None


@dataclass(repr=False)
class Sweep:
    """Public: `cases`, `notes`, `to_frame()` and `to_json()`."""

    name: str
    currency: str
    question: Question
    keys: list[str]
    cases: list[Case]
    investment: Investment | None = None
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Sweep({self.keys}, {len(self.cases)} cases)"

    @property
    def figure_names(self) -> list[str]:
        return list(dict.fromkeys(name for case in self.cases for name in case.figures))

    @property
    def best(self) -> Case | None:
        """The highest net present value, or with no investment the lowest cost."""
        done = [case for case in self.cases if case.error is None]
        if self.investment:
            return max(done, key=lambda case: case.figures["net_present_value"], default=None)
        return min(done, key=lambda case: case.figures.get("cost", case.figures.get("expected_cost", 0)), default=None)

    def columns(self) -> dict[str, list[Any]]:
        columns = {key: [_plain(case.values[key]) for case in self.cases] for key in self.keys}
        columns |= {name: [case.figures.get(name, math.nan) for case in self.cases] for name in self.figure_names}
        return columns | {"error": [case.error or "" for case in self.cases]}

    def to_frame(self) -> pd.DataFrame:
        """A row for each case: the varied keys, the figures, and `error`."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def to_json(self) -> dict[str, Any]:
        """As `gridkeel sweep --json` prints it."""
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


def parse_variations(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """From the command line's `KEY=A,B,C`, in which each value is YAML."""
    variations = {}
    for assignment in assignments:
        key, equals, text = (each.strip() for each in assignment.partition("="))
        if not equals or not text:
            raise InputError(f"--vary {assignment}: has no values. Write it like assets.battery.capacity_kwh=5,10,20.")
        if key in variations:
            raise InputError(f"--vary {key}: is given twice. List all of its values in one.")
        variations[key] = parse_yaml(f"[{text}]", f"--vary {key}")[0]
    return variations


def sweep(
    site: Site | str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]],
    run: Kind | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    at: When = None,
    start: When = None,
    end: When = None,
    policies: Sequence[str] | None = None,
    price_per_kw: float | None = None,
    reliability: float | str | None = None,
    investment: Investment | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run a plan, an offer or a backtest for each combination of the values of some dotted keys.

    Keys joined by commas move together. `run` is by default an offer if there is a price, else a backtest if there is
    a period or an investment, else a plan. Finished cases are kept in the folder `out`, and are not run again.
    """
    is_offer = price_per_kw is not None or any(key in _OFFER_KEYS for key in vary)
    is_backtest = any(each is not None for each in (start, end, policies, investment))
    kind = run or ("offer" if is_offer else "backtest" if is_backtest else "plan")
    if investment and kind != "backtest":
        raise InputError(f"--buy: savings come from a backtest, not from `{kind}`. Use --run backtest.")
    question = Question(kind, at, start, end, policies, price_per_kw, reliability)
    variants = _Variants(site, overrides or {}, question, _combinations(vary), investment)
    answers = _answers(variants, Shelf(out), workers, cluster, progress or (lambda share: None))
    cases = [variants.case(values, answers) for values in variants.combinations]
    if all(case.error for case in cases):
        raise InputError(*dict.fromkeys(line for case in cases[:20] for line in str(case.error).splitlines()))
    first, keys = variants.first, list(cases[0].values)
    return Sweep(first.name, first.currency, variants.question, keys, cases, investment, variants.notes())


def _combinations(vary: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    axes = [_axis(joined, values) for joined, values in vary.items()]
    keys = [key for axis in axes for key in axis[0]]
    if not keys or len(set(keys)) < len(keys):
        raise InputError("--vary: name at least one key, and each only once, like assets.battery.capacity_kwh=5,10,20.")
    if (count := math.prod(map(len, axes))) > MOST_CASES:
        raise InputError(f"--vary: gives {count:,} combinations. Keep them to {MOST_CASES:,}.")
    return [{key: value for each in chosen for key, value in each.items()} for chosen in product(*axes)]


def _axis(joined: str, values: Sequence[Any]) -> list[dict[str, Any]]:
    keys = [key.strip() for key in joined.split(",")]
    listed = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(listed, str | Mapping) or not hasattr(listed, "__len__") or not len(listed):
        raise InputError(f"--vary {joined}: has no list of values. Give at least one.")
    rows = [each if len(keys) > 1 and isinstance(each, list | tuple) else [each] * len(keys) for each in listed]
    if any(len(row) != len(keys) for row in rows):
        raise InputError(f"--vary {joined}: has {len(keys)} keys. Give one value for all, or a list of {len(keys)}.")
    return [dict(zip(keys, row, strict=True)) for row in rows]


class _Variants:
    """The sites of a sweep. Each is loaded when its turn comes, and all share the files that were parsed."""

    def __init__(
        self,
        site: Site | str | os.PathLike[str],
        overrides: Mapping[str, Any],
        question: Question,
        combinations: list[dict[str, Any]],
        investment: Investment | None,
    ) -> None:
        document = site.document if isinstance(site, Site) else Document.read(Path(site))
        self._document, self._overrides, self._forecasters = document, overrides, getattr(site, "forecasters", {})
        self.question, self.combinations, self.investment = question, combinations, investment
        self._files: list[Files] = []
        self._purchases: dict[str, tuple[float, dict[str, float]]] = {}
        for key in combinations[0]:
            if key.startswith("offer.") and (key not in _OFFER_KEYS or question.kind != "offer"):
                raise InputError(f"--vary {key}: needs --run offer, and a key of it. {suggest(key, _OFFER_KEYS)}")
        self.first = self._first_that_loads()
        if "timezone" not in combinations[0]:
            self.question = question.pinned(self.first)

    def _first_that_loads(self) -> Site | Community:
        problems = list[str]()
        for values in self.combinations:
            try:
                return self.load(values)
            except InputError as error:
                problems += error.problems
        raise InputError(*list(dict.fromkeys(problems))[:20])

    def load(self, values: Mapping[str, Any]) -> Site | Community:
        changes = {**self._overrides, **{key: each for key, each in values.items() if key not in _OFFER_KEYS}}
        if is_community(self._document):
            return community_from(self._document, changes, self._files)
        document = self._document.with_changes(changes)
        return replace(site_from(document, files_for(document, self._files)), forecasters=self._forecasters)

    def without_purchase(self, values: Mapping[str, Any]) -> dict[str, Any]:
        assert self.investment is not None
        asset = f"assets.{self.investment.asset}"
        return {key: value for key, value in values.items() if not f"{key}.".startswith(f"{asset}.")} | {asset: None}

    def runs(self) -> dict[str, dict[str, Any]]:
        """By name. Cases that differ only in what is bought share their run without it."""
        baselines = [self.without_purchase(values) for values in self.combinations] if self.investment else []
        return {digest(values): values for values in (*self.combinations, *baselines)}

    def task(self, values: Mapping[str, Any]) -> Task:
        site, question = self.load(values), self.question
        if self.investment and values.get(f"assets.{self.investment.asset}", ...) is not None:
            owner = _owner(site)
            span = owner.timeline.span(*period(owner, question.start, question.end))
            self._purchases[digest(values)] = self.investment.price(owner), times_a_year(owner, span)
        asked = {key.removeprefix("offer."): value for key, value in values.items() if key in _OFFER_KEYS}
        return replace(question, **asked), site

    def inputs(self) -> Stamps:
        return stamps_of(path for files in self._files for path in files.paths)

    def case(self, values: dict[str, Any], answers: Mapping[str, Answer | Failure]) -> Case:
        answer = answers[digest(values)]
        if isinstance(answer, Failure):
            return Case(values, error=answer.reason)
        if self.investment is None:
            return Case(values, figures_of(answer), result=answer)
        without = answers[digest(self.without_purchase(values))]
        if isinstance(without, Failure):
            return Case(values, error=f"without {self.investment.asset}: {without.reason}", result=answer)
        price, recurs = self._purchases.get(digest(values), (0.0, {"": 0.0}))
        saving = sum(
            sign * cost * recurs.get(name, recurs[""])
            for sign, each in ((1, without), (-1, answer))
            for name, cost in subject_of(each)["costs"].items()
        )
        return Case(values, self.investment.figures(price, saving) | figures_of(answer), result=answer)

    def notes(self) -> list[str]:
        if self.investment is None:
            return []
        site = _owner(self.first)
        first, stop = period(site, self.question.start, self.question.end)
        days = (stop - first) / site.timeline.steps_per_day
        text = f"The yearly saving is scaled up from {days:,.0f} days. Seasons differ: backtest a year before you buy."
        return [text] if days < 360 else []


def _answers(
    variants: _Variants, shelf: Shelf, workers: int | None, cluster: str | None, progress: Progress
) -> dict[str, Answer | Failure]:
    runs, answers = variants.runs(), dict[str, Answer | Failure]()

    def unanswered() -> Iterator[tuple[tuple[str, str], Task]]:
        for name, values in runs.items():
            task = attempt(variants.task, values)
            if isinstance(task, Failure):
                answers[name] = task
            elif kept := shelf.get(name, asked := digest(task[0], *_written(task[1]))):
                answers[name] = kept
            else:
                yield (name, asked), task

    def underway(shares: float) -> None:
        progress((len(answers) + shares) / len(runs))

    with open_workers(1 if len(runs) == 1 else workers, cluster) as pool:
        for (name, asked), answer in pool.each(_answer, unanswered(), underway):
            answers[name] = answer
            if not isinstance(answer, Failure):
                shelf.put(name, asked, variants.inputs(), answer)
            underway(0.0)
    return answers


def _answer(task: Task) -> Answer:
    return task[0].answer(task[1])


def _owner(subject: Site | Community) -> Site:
    """Of what is bought: a community buys common assets."""
    return subject if isinstance(subject, Site) else subject.shared


def _written(subject: Site | Community) -> list[Any]:
    if isinstance(subject, Site):
        return [subject.document.data]
    return [
        subject.shared.document.data,
        subject.sharing,
        *(each.alone.document.data for each in subject.members.values()),
    ]

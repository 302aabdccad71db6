"""One site, with some of its keys at each of several values."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridkeel.errors import InputError, suggest
from gridkeel.parallel.jobs import Progress
from gridkeel.parallel.workers import Failure, attempt, open_workers
from gridkeel.readers.source import Files
from gridkeel.site.coverage import When, caveats, period
from gridkeel.site.document import Document
from gridkeel.site.site import Site
from gridkeel.studies.batches.figures import figures_of, main_run
from gridkeel.studies.batches.investment import Investment, economics_of, figures_for
from gridkeel.studies.batches.question import Answer, Kind, Question
from gridkeel.studies.batches.result_cache import ResultCache, Stamps, digest, stamps_of
from gridkeel.studies.batches.sweep_cases import Case, Sweep
from gridkeel.studies.batches.variations import combinations_of
from gridkeel.studies.economics import Purchase, times_a_year
from gridkeel.studies.load_subject import subject_from
from gridkeel.studies.subject import Subject

Task = tuple[Question, Subject]
_OFFER_KEYS = ("offer.price_per_kw", "offer.reliability")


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
    investment: Investment | Sequence[Investment] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run a plan, an offer or a backtest for each combination of the values of some dotted keys.

    Keys joined by commas move together. `run` is by default an offer if there is a price, else a backtest if there is
    a period or an investment, else a plan. Several investments are judged as one purchase. Finished cases are kept in
    the folder `out`, and are not run again.
    """
    is_offer = price_per_kw is not None or any(key in _OFFER_KEYS for key in vary)
    is_backtest = any(each is not None for each in (start, end, policies, investment))
    kind = run or ("offer" if is_offer else "backtest" if is_backtest else "plan")
    if investment and kind != "backtest":
        raise InputError(f"--buy: savings come from a backtest, not from `{kind}`. Use --run backtest.")
    investments = [investment] if isinstance(investment, Investment) else list(investment or ())
    economics = economics_of(investments) if investments else None
    question = Question(kind, at, start, end, policies, price_per_kw, reliability)
    variants = _Variants(site, overrides or {}, question, combinations_of(vary), investments)
    answers = _answers(variants, ResultCache(out), workers, cluster, progress or (lambda share: None))
    cases = [variants.case(values, answers) for values in variants.combinations]
    if all(case.error for case in cases):
        raise InputError(*dict.fromkeys(line for case in cases[:20] for line in str(case.error).splitlines()))
    first, keys = variants.first.site, list(cases[0].values)
    return Sweep(first.name, first.currency, variants.question, keys, cases, economics, variants.notes())


class _Variants:
    """The sites of a sweep. Each is loaded when its turn comes, and all share the files that were parsed."""

    def __init__(
        self,
        site: Site | str | os.PathLike[str],
        overrides: Mapping[str, Any],
        question: Question,
        combinations: list[dict[str, Any]],
        investments: Sequence[Investment],
    ) -> None:
        self._document = site.document if isinstance(site, Site) else Document.read(Path(site))
        self._overrides, self._forecasters = overrides, site.forecasters if isinstance(site, Site) else {}
        self.question, self.combinations, self.investments = question, combinations, investments
        self._files: list[Files] = []
        self._purchases: dict[str, tuple[list[Purchase], dict[str, float]]] = {}
        for key in combinations[0]:
            if key.startswith("offer.") and (key not in _OFFER_KEYS or question.kind != "offer"):
                raise InputError(f"--vary {key}: needs --run offer, and a key of it. {suggest(key, _OFFER_KEYS)}")
        self.first = self._first_that_loads()
        if "timezone" not in combinations[0]:
            self.question = question.pinned(self.first.site)

    def _first_that_loads(self) -> Subject:
        problems = list[str]()
        for values in self.combinations:
            try:
                return self.load(values)
            except InputError as error:
                problems += error.problems
        raise InputError(*list(dict.fromkeys(problems))[:20])

    def load(self, values: Mapping[str, Any]) -> Subject:
        changes = {**self._overrides, **{key: each for key, each in values.items() if key not in _OFFER_KEYS}}
        subject = subject_from(self._document, changes, self._files)
        return replace(subject, site=replace(subject.site, forecasters=self._forecasters))

    def without_purchase(self, values: Mapping[str, Any]) -> dict[str, Any]:
        assets = [f"assets.{each.asset}" for each in self.investments]
        theirs = tuple(f"{asset}." for asset in assets)
        return {key: value for key, value in values.items() if not f"{key}.".startswith(theirs)} | dict.fromkeys(assets)

    def runs(self) -> dict[str, dict[str, Any]]:
        """Return the runs by name. Cases that differ only in what is bought share their run without it."""
        baselines = [self.without_purchase(values) for values in self.combinations] if self.investments else []
        return {digest(values): values for values in (*self.combinations, *baselines)}

    def task(self, values: Mapping[str, Any]) -> Task:
        subject, question = self.load(values), self.question
        if bought := [each for each in self.investments if values.get(f"assets.{each.asset}", ...) is not None]:
            owner = subject.owner
            span = period(owner, question.start, question.end)
            self._purchases[digest(values)] = [each.purchase(owner) for each in bought], times_a_year(owner, span)
        asked = {key.removeprefix("offer."): value for key, value in values.items() if key in _OFFER_KEYS}
        return replace(question, **asked), subject

    def inputs(self) -> Stamps:
        return stamps_of(path for files in self._files for path in files.paths)

    def case(self, values: dict[str, Any], answers: Mapping[str, Answer | Failure]) -> Case:
        answer = answers[digest(values)]
        if isinstance(answer, Failure):
            return Case(values, error=answer.reason)
        if not self.investments:
            return Case(values, figures_of(answer), result=answer)
        without = answers[digest(self.without_purchase(values))]
        if isinstance(without, Failure):
            names = " and ".join(each.asset for each in self.investments)
            return Case(values, error=f"without {names}: {without.reason}", result=answer)
        bought, recurs = self._purchases.get(digest(values), ([], {"": 0.0}))
        saving = sum(
            sign * cost * recurs.get(name, recurs[""])
            for sign, each in ((1, without), (-1, answer))
            for group in ("costs", "adjustments")
            for name, cost in main_run(each)[group].items()
        )
        return Case(values, figures_for(self.investments, bought, saving) | figures_of(answer), result=answer)

    def notes(self) -> list[str]:
        if not self.investments:
            return []
        span = period(self.first.site, self.question.start, self.question.end)
        days = len(span) / span.timeline.steps_per_day
        text = f"The yearly saving is scaled up from {days:,.0f} days. Seasons differ: backtest a year before you buy."
        return [text] * (days < 360) + caveats(self.first.site, span)


def _answers(
    variants: _Variants, cache: ResultCache, workers: int | None, cluster: str | None, progress: Progress
) -> dict[str, Answer | Failure]:
    runs, answers = variants.runs(), dict[str, Answer | Failure]()

    def unanswered() -> Iterator[tuple[tuple[str, str], Task]]:
        for name, values in runs.items():
            task = attempt(variants.task, values)
            if isinstance(task, Failure):
                answers[name] = task
            elif kept := cache.get(name, asked := digest(task[0], *task[1].written)):
                answers[name] = kept
            else:
                yield (name, asked), task

    def underway(shares: float) -> None:
        progress((len(answers) + shares) / len(runs))

    with open_workers(1 if len(runs) == 1 else workers, cluster) as pool:
        for (name, asked), answer in pool.each(_answer, unanswered(), underway):
            answers[name] = answer
            if not isinstance(answer, Failure):
                cache.put(name, asked, variants.inputs(), answer)
            underway(0.0)
    return answers


def _answer(task: Task) -> Answer:
    return task[0].answer(task[1])

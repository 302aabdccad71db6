"""A folder of independent sites, each planned or backtested by itself, and what they add up to."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from gridkeel.errors import InputError
from gridkeel.parallel.jobs import Progress
from gridkeel.parallel.workers import Failure, Workers, attempt, open_workers
from gridkeel.site.coverage import When
from gridkeel.site.document import Document
from gridkeel.site.load import files_for, site_from
from gridkeel.site.site import Site
from gridkeel.studies.batches.fleet_totals import Fleet
from gridkeel.studies.batches.question import Answer, Kind, Question
from gridkeel.studies.batches.result_cache import ResultCache, Stamps, digest, stamps_of
from gridkeel.studies.subject import Subject

_SUFFIXES = (".yaml", ".yml")
_TRIED_FOR_THE_TIME = 20  # sites, until one loads
EachSite = Callable[[str, Answer | Failure], None]


class _Loaded(NamedTuple):
    site: Site
    inputs: Stamps


@dataclass(frozen=True)
class _Job:
    question: Question
    overrides: Mapping[str, Any]

    def load(self, path: Path) -> _Loaded:
        stamps, document = stamps_of([path]), Document.read(path).with_changes(self.overrides)
        if document.is_community:
            raise InputError(f"{path}: is a community file. Move it out of the fleet's folder.")
        files = files_for(document, [])
        return _Loaded(site_from(document, files), stamps | stamps_of(files.paths))

    def answer(self, loaded: _Loaded) -> tuple[Answer, Stamps]:
        return self.question.answer(Subject(loaded.site)), loaded.inputs

    def load_and_answer(self, path: Path) -> tuple[Answer, Stamps]:
        return self.answer(self.load(path))


def fleet(
    folder: str | os.PathLike[str],
    run: Kind | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    at: When = None,
    start: When = None,
    end: When = None,
    policies: Sequence[str] | None = None,
    prices: Sequence[float] = (),
    reliability: float | str | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    each_site: EachSite | None = None,
    progress: Progress | None = None,
) -> Fleet:
    """Run a plan, an offer or a backtest for each `NAME.yaml` and `NAME/site.yaml` in a folder, and add them up.

    `run` is by default an offer if there are `prices`, else a backtest if there is a period, else a plan. No site's
    result is held in memory: `each_site` is handed them in the order of their names, and `out` keeps them as files.
    """
    question = fleet_question(run, at, start, end, policies, prices, reliability)
    return run_fleet(Path(folder), question, overrides or {}, out, workers, cluster, each_site, progress)


def fleet_question(
    run: Kind | None,
    at: When,
    start: When,
    end: When,
    policies: Sequence[str] | None,
    prices: Sequence[float],
    reliability: float | str | None,
) -> Question:
    is_backtest = any(each is not None for each in (start, end, policies))
    kind = run or ("offer" if prices else "backtest" if is_backtest else "plan")
    if (kind == "offer") != bool(prices):
        raise InputError("--prices: makes a bid curve, and --run offer needs it. Give both, like --prices 0.1,0.5,1.")
    policies = policies or (("controller", "idle") if kind == "backtest" else None)
    return Question(kind, at, start, end, policies, prices[0] if prices else None, reliability, tuple(prices))


def run_fleet(
    folder: Path,
    question: Question,
    overrides: Mapping[str, Any],
    out: str | os.PathLike[str] | None,
    workers: int | None,
    cluster: str | None,
    each_site: EachSite | None,
    progress: Progress | None,
) -> Fleet:
    job, files, cache = _Job(question, dict(overrides)), site_files(folder), ResultCache(out)
    job = replace(job, question=_pinned(job, (folder / each for each in files[:_TRIED_FOR_THE_TIME])))
    totals = Fleet(folder.resolve().name, job.question)
    with ExitStack() as stack:
        local = stack.enter_context(open_workers(1 if len(files) == 1 else workers))
        remote = None if cluster is None else stack.enter_context(open_workers(cluster=cluster))
        for index, answer in _in_order(_answers(job, folder, files, cache, local, remote)):
            answer = totals.add(_name(files[index]), answer)
            if each_site:
                each_site(_name(files[index]), answer)
            if progress:
                progress((index + 1) / len(files))
    if not totals.sites:
        raise InputError(*(f"{name}: {reason}" for name, reason in list(totals.failed.items())[:20]))
    return totals


def site_files(folder: Path) -> list[str]:
    """Return the site files within the folder, in the order of their names."""
    try:
        names = [name for name in os.listdir(folder) if not name.startswith((".", "~$"))]  # noqa: PTH208
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: {getattr(error, 'strerror', error)}. Give a folder of site files.") from None
    files = [name for name in names if name.lower().endswith(_SUFFIXES)]
    files += [f"{name}/site.yaml" for name in set(names) - set(files) if os.path.isfile(f"{folder}/{name}/site.yaml")]  # noqa: PTH113
    if not files:
        raise InputError(f"{folder}: holds no site file. Give a folder with NAME.yaml or NAME/site.yaml for each site.")
    files.sort(key=_name)
    for one, other in pairwise(files):
        if _name(one) == _name(other):
            raise InputError(f"{folder}: {one} and {other} name the same site. Rename one of them.")
    return files


def _name(file: str) -> str:
    return file.removesuffix("/site.yaml") if "/" in file else file.rpartition(".")[0]


def _pinned(job: _Job, paths: Iterable[Path]) -> Question:
    """Return the question at the first site's time, if none is given, however long the run takes."""
    if job.question.kind != "backtest" and job.question.at is None:
        for path in paths:
            if not isinstance(loaded := attempt(job.load, path), Failure):
                return job.question.pinned(loaded.site)
    return job.question


def _answers(
    job: _Job, folder: Path, files: list[str], cache: ResultCache, local: Workers, remote: Workers | None
) -> Iterator[tuple[int, Answer | Failure]]:
    """Yield answers as they finish. For a cluster, sites are read here and sent with their data."""
    asked = digest(job)
    missing = [index for index, file in enumerate(files) if cache.get(_name(file), asked) is None]
    paths, unread = ((index, folder / files[index]) for index in missing), list[tuple[int, Failure]]()

    def read() -> Iterator[tuple[int, _Loaded]]:
        for index, loaded in local.each(job.load, paths):
            if isinstance(loaded, Failure):
                unread.append((index, loaded))
            else:
                yield index, loaded

    def kept(indices: Iterable[int]) -> Iterator[tuple[int, Answer | Failure]]:
        for index in indices:
            changed = Failure("its files changed during the run. Run it again.")
            yield index, cache.get(_name(files[index]), asked) or changed

    is_missing, passed = set(missing), 0
    for index, done in remote.each(job.answer, read()) if remote else local.each(job.load_and_answer, paths):
        if not isinstance(done, Failure):
            cache.put(_name(files[index]), asked, done[1], done[0])
        yield from kept(each for each in range(passed, index) if each not in is_missing)
        yield from (unread.pop() for _ in range(len(unread)))
        yield index, done if isinstance(done, Failure) else done[0]
        passed = max(passed, index)
    yield from unread
    yield from kept(each for each in range(passed, len(files)) if each not in is_missing)


def _in_order(answers: Iterable[tuple[int, Answer | Failure]]) -> Iterator[tuple[int, Answer | Failure]]:
    """Yield answers in order, so that sums and the rows of a table are the same on any workers."""
    early, index = {}, 0
    for at, answer in answers:
        early[at] = answer
        while index in early:
            yield index, early.pop(index)
            index += 1

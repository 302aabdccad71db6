"""Backtests of designs: side by side, each only once, and kept for a search that resumes."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridkeel.errors import InputError
from gridkeel.model.adjustments import STORED_ENERGY, STORED_HEAT
from gridkeel.model.component import net_load_signs
from gridkeel.parallel.workers import Failure, Workers, report_share
from gridkeel.simulation.closed_loop import SPECULATIVE_COSTS, Run
from gridkeel.simulation.valuation import Valuation
from gridkeel.site.site import Site
from gridkeel.studies.backtest import run_policy
from gridkeel.studies.batches.result_cache import ResultCache, digest, stamps_of
from gridkeel.studies.economics import times_a_year
from gridkeel.studies.sizing.designs import Design, Operation
from gridkeel.studies.sizing.variants import YEAR_DAYS, SizedSites
from gridkeel.timeseries.timeline import HOURS_A_YEAR, Span

_RUNNING_KW = 1e-6


class Trial(NamedTuple):
    """What is asked of one backtest."""

    design: Design
    policy: str
    load_factor: float = 1.0


class _Backtest(NamedTuple):
    site: Site
    policy: str
    span: Span
    valuation: Valuation
    has_lost_load_limit: bool  # which then stands in place of a price that the site file does not state


def yearly(site: Site, span: Span) -> dict[str, float]:
    """Return how often each cost recurs in a year. A period of 365 or 366 days is one."""
    hours = len(span) * span.timeline.hours
    return times_a_year(site, span, hours if YEAR_DAYS <= round(hours / 24) <= YEAR_DAYS + 1 else HOURS_A_YEAR)


class Trials:
    """Runs backtests. All are valued at the same prices. `underway` is told how many are done, in part or whole."""

    def __init__(
        self, sites: SizedSites, workers: Workers, cache: ResultCache, underway: Callable[[float], None]
    ) -> None:
        self._sites, self._workers, self._cache, self._underway = sites, workers, cache, underway
        unit, span = sites.unit, sites.span
        self.valuation = Valuation.of(unit, span)
        if sites.space.terms.max_lost_load_share == 0:  # or `perfect` would shed a little, to spare a generator
            self.valuation = replace(self.valuation, lost_load_per_kwh=100 * self.valuation.lost_load_per_kwh)
        self.done: dict[Trial, Operation] = {}
        self.notes: dict[Trial, list[str]] = {}
        # Providers and pandas leave no file whose change could be noticed.
        values = b"".join(unit.archive.actual(each.key, span).tobytes() for each in unit.signals())
        self._common = span.start, span.stop, self.valuation, hashlib.sha256(values).hexdigest()

    def run(self, trials: Sequence[Trial]) -> list[Operation]:
        def underway(shares: float) -> None:
            self._underway(len(self.done) + shares)

        for (trial, asked), answer in self._workers.each(_backtest, self._unanswered(trials), underway):
            if isinstance(answer, Failure):
                sizes = ", ".join(f"{name} {size:g}" for name, size in self._sites.space.sizes(trial.design).items())
                raise InputError(f"{self._sites.unit.document.origin}: with the sizes {sizes}: {answer.reason}")
            self.done[trial], self.notes[trial] = answer
            kept = {"operation": answer[0]._asdict(), "notes": answer[1]}
            self._cache.put(asked, asked, stamps_of(self._sites.files.paths), kept)
            underway(0.0)
        return [self.done[trial] for trial in trials]

    def _unanswered(self, trials: Sequence[Trial]) -> Iterator[tuple[tuple[Trial, str], _Backtest]]:
        is_limited = self._sites.space.terms.max_lost_load_share is not None
        for trial in [each for each in dict.fromkeys(trials) if each not in self.done]:
            site = self._sites.of(trial.design, trial.load_factor)
            asked = digest(trial.policy, is_limited, site.document.data, list(site.forecasters), *self._common)
            if kept := self._cache.get(asked, asked):
                self.done[trial], self.notes[trial] = Operation(**kept["operation"]), kept["notes"]
            else:
                yield (trial, asked), _Backtest(site, trial.policy, self._sites.span, self.valuation, is_limited)


def _backtest(task: _Backtest) -> tuple[Operation, list[str]]:
    run = run_policy(task.site, task.policy, task.span, report_share, task.valuation)
    return _operation_of(task, run), run.notes


def _operation_of(task: _Backtest, run: Run) -> Operation:
    site, recurs = task.site, yearly(task.site, task.span)
    left_out = (*SPECULATIVE_COSTS, *["unpriced_lost_load"] * task.has_lost_load_limit)
    # Ending fuller than it began is a gain that cannot recur. It would favour the largest storage.
    recurs |= {name: min(recurs[""], 1.0) for name in (STORED_ENERGY, STORED_HEAT) if run.adjustments.get(name, 0) < 0}
    amounts = [*run.costs.items(), *run.adjustments.items()]
    cost = sum(amount * recurs.get(name, recurs[""]) for name, amount in amounts if name not in left_out)
    hours, signs = site.timeline.hours * recurs[""], net_load_signs(site.assets)  # that a step stands for in a year
    served_kwh, cycles, running_hours = 0.0, {}, {}
    for name, asset in site.assets.items():
        electric_kw = run.log.get(f"{name}_kw", np.zeros(1))
        own_kw = np.abs(run.log.get(f"{name}_{asset.carrier}_kw", electric_kw))
        on = run.log[f"{name}_on"] / getattr(asset, "count", 1) if f"{name}_on" in run.log else own_kw > _RUNNING_KW
        running_hours[name] = float(on.sum() * hours)
        if asset.storage_kwh:
            cycles[name] = float(own_kw.sum() * hours / (2 * asset.storage_kwh))
        elif signs.get(name, 1) > 0:
            served_kwh += float(np.maximum(electric_kw, 0).sum() * hours)
    lost_kwh = max(run.tallies.get("lost_load_kwh", 0.0), 0.0) * recurs[""]
    return Operation(float(cost), served_kwh, float(lost_kwh), cycles, running_hours)

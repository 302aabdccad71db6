"""Which sizes should be bought, and do they pay?"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridkeel.errors import InputError, suggest
from gridkeel.model.series import Modelled, Signal
from gridkeel.parallel.jobs import Progress
from gridkeel.parallel.workers import open_workers
from gridkeel.simulation.policies import POLICIES
from gridkeel.site.coverage import When, period_notes
from gridkeel.site.document import Document
from gridkeel.site.site import Site
from gridkeel.studies.batches.result_cache import ResultCache
from gridkeel.studies.sizing.designs import Design, Operation
from gridkeel.studies.sizing.result import Sizing
from gridkeel.studies.sizing.screening import Screening
from gridkeel.studies.sizing.search import Search
from gridkeel.studies.sizing.seasons import seasons_warning
from gridkeel.studies.sizing.sensitivity import BACKTESTS, add_sensitivities, curves
from gridkeel.studies.sizing.trials import Trial, Trials
from gridkeel.studies.sizing.variants import SizedSites
from gridkeel.timeseries.archive import Pattern

_DARK_SHARE = 0.05  # of the load: a site that loses more, and has no limit of its own, is nothing to compare with


def size(
    site: Site | str | os.PathLike[str] | Mapping[str, Any],
    policy: str = "controller",
    *,
    overrides: Mapping[str, Any] | None = None,
    start: When = None,
    end: When = None,
    max_backtests: int | None = None,
    sensitivity: bool = False,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Sizing:
    """Find the sizes under `sizing.assets` with the least net present cost, as a policy runs them.

    The period is by default the data's last year. `sensitivity` adds the answer at other prices and loads, and with
    perfect foresight. Finished backtests are kept in the folder `out`, and are not run again.
    """
    if policy not in (known := [*POLICIES.all(), "perfect"]):
        raise InputError(f"--policy: unknown policy '{policy}'. {suggest(policy, known)}")
    if max_backtests is not None and max_backtests < 1:
        raise InputError(f"--max-backtests {max_backtests}: is too few. Give 1 or more.")
    document = site.document if isinstance(site, Site) else Document.of(site, "site")
    forecasters = site.forecasters if isinstance(site, Site) else {}
    sites = SizedSites(document.with_changes(overrides or {}), forecasters, start, end)
    space, report = sites.space, progress or (lambda share: None)
    most_runs = max_backtests or 8 + 7 * int((space.most > space.least).sum())
    total = most_runs + 1 + BACKTESTS * sensitivity
    with open_workers(workers, cluster) as pool:
        trials = Trials(sites, pool, ResultCache(out), lambda done: report(min(done / total, 1.0)))
        screening = Screening(sites, trials.valuation)
        search = Search(space, screening, trials, policy, most_runs)
        search.run()
        baseline = _baseline(sites, screening, trials, policy)
        if baseline and (np.array(baseline[0]) >= space.least).all():
            search.tried[baseline[0]] = baseline[1]
        best = search.best
        remarks = [*period_notes(sites.of(best), sites.span), *trials.notes[Trial(best, policy)]]
        warnings = _warnings(sites, search)
        result = Sizing(
            sites.unit, sites.span, policy, space, best, search.tried, baseline, curves(search), warnings, remarks
        )
        if sensitivity:
            add_sensitivities(result, search, trials)
    report(1.0)
    return result


def _baseline(sites: SizedSites, screening: Screening, trials: Trials, policy: str) -> tuple[Design, Operation] | None:
    """Return the site without the purchase. One that would then go dark gets the cheapest generators that serve it."""
    space = sites.space

    def is_dark(operation: Operation) -> bool:
        if space.terms.max_lost_load_share is None:
            return bool(operation.lost_load_share > _DARK_SHARE)
        return bool(space.excess(operation))

    design = (0.0,) * len(space.names)
    if is_dark(screening.operation(np.array([design]))):
        is_generator = np.array([sites.unit.assets[name].unit_kw > 0 for name in space.names])
        uncorrected = Search(space, screening, trials, policy, 0)
        design = uncorrected.least_estimate(space.least * is_generator, space.most * is_generator)
    (operation,) = trials.run([Trial(design, policy)])
    return None if is_dark(operation) else (design, operation)


def _warnings(sites: SizedSites, search: Search) -> list[str]:
    space, best, site = sites.space, search.best, sites.unit
    found, operation = seasons_warning(sites.span), search.tried[best]
    lost = f"{operation.lost_kwh:,.4g} kWh a year, {100 * operation.lost_load_share:.2g}% of the load"
    if space.excess(operation):
        found.append(f"No design was found that keeps max_lost_load_share. This one loses {lost}. Allow larger sizes.")
    elif space.terms.max_lost_load_share is None and operation.lost_kwh > 1e-3:
        found.append(f"This design loses {lost}. `sizing.max_lost_load_share` limits that.")
    if search.is_cut_short:
        found.append("The search stopped at --max-backtests, so a better design may exist. Raise it; --out resumes.")
    for name, chosen, least, most in zip(space.names, best, space.least, space.most, strict=True):
        asset, terms = site.assets[name], space.terms.assets[name]
        if least < chosen == most and not terms.products:
            found.append(f"{name} is at its max_size. A larger one may pay more.")
        if chosen and terms.life_cycles and getattr(asset, "wear_cost_per_kwh", 0):
            found.append(f"{name} has life_cycles and wear_cost_per_kwh. If both stand for its price, it counts twice.")
        if any(map(_is_guessed, asset.signals())):
            found.append(
                f"{name} has the same weather every day. Give it a year's history, or a provider's: "
                "`measured_kw: {provider: pvgis, peak_kw: 1, latitude: …, longitude: …}`."
            )
    return found


def _is_guessed(signal: Signal) -> bool:
    """Return whether a series is modelled from weather of which no part has dates."""
    form = signal.series.form
    return isinstance(form, Modelled) and all(isinstance(each, Pattern) for each in form.tracks.values())

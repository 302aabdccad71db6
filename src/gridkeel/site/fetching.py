"""Fills a site's archive from its providers, once a command knows which period it is about."""

from dataclasses import replace

from gridkeel.errors import InputError
from gridkeel.model.component import series_in
from gridkeel.model.series import Modelled, Series
from gridkeel.model.series_forms import LoadContext
from gridkeel.providers.form import FromProvider
from gridkeel.readers.source import Files
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Span

LEARNT_DAYS = 120  # as far back as a forecast looks


def provided(site: Site) -> dict[str, tuple[Series, FromProvider]]:
    """Return the series that name a provider, by key."""
    return {each.key: (each, each.form) for each in _series(site) if isinstance(each.form, FromProvider)}


def rests_on_provider(series: Series) -> bool:
    inputs = series.form.inputs.values() if isinstance(series.form, Modelled) else ()
    return isinstance(series.form, FromProvider) or any(map(rests_on_provider, inputs))


def needed(site: Site, first: int, stop: int) -> Span:
    """Return the steps that plans from `first` up to `stop` rest on: the past that they learn from, and a day more."""
    per_day = site.timeline.steps_per_day
    return site.timeline.span(first - LEARNT_DAYS * per_day, stop + site.horizon_steps + per_day)


def fetch(site: Site, first: int, stop: int) -> None:
    """Fetch what plans from `first` up to `stop` need, and put it in the site's archive."""
    tracks, loading, changed, problems = site.archive.tracks, load_context(site), set(), []
    for key, (series, form) in provided(site).items():
        try:
            if form.load(key, series.quantity, needed(site, first, stop)):
                tracks[key] = form.track(series.quantity, loading)
                changed.add(key)
            if form.fetched.is_bad_input:
                raise InputError(form.fetched.problem or "")
        except InputError as error:
            problems += [site.document.describe(tuple(key.split(".")), text) for text in error.problems]
    if problems:
        raise InputError(*problems)
    for series in _series(site) if changed else ():
        if isinstance(model := series.form, Modelled) and any(each.key in changed for each in model.inputs.values()):
            inputs = {name: tracks[each.key] for name, each in model.inputs.items()}
            tracks[series.key] = replace(model, tracks=inputs).track(series.quantity, loading)


def provider_problems(site: Site) -> list[str]:
    """Return what went wrong in the last fetch, once for all the series that it concerns."""
    keys: dict[str, list[str]] = {}
    for key, (_, form) in provided(site).items():
        if form.fetched.problem and not form.fetched.is_bad_input:
            keys.setdefault(form.fetched.problem, []).append(key)
    return [f"{', '.join(own)}: {problem}" for problem, own in keys.items()]


def provider_notes(site: Site) -> list[str]:
    """Return the credits that the providers' licences ask for, and a warning of prices in another currency."""
    notes = []
    for key, (_, form) in provided(site).items():
        if form.fetched.currency not in ("", site.currency) and form.scale == 1 and not form.formula:
            text = f"is in {form.fetched.currency}, but the site is in {site.currency}"
            notes.append(f"{key}: {text}. `scale` sets an exchange rate.")
        notes.append(form.fetched.credit or form.service.credit)
    return list(dict.fromkeys(filter(None, notes)))


def load_context(site: Site) -> LoadContext:
    return LoadContext(site.timeline, Files(site.document.folder, site.timeline.zone_name, site.currency))


def _series(site: Site) -> list[Series]:
    """Return all of a site's series. Those of a community's members are found by way of their signals."""
    found = [series for part in site.components() for _, series in series_in(part)]
    found += [series for signal in site.signals() for _, series in series_in(list(vars(signal).values()))]
    found += [each for series in found if isinstance(series.form, Modelled) for each in series.form.inputs.values()]
    return list(dict.fromkeys(found))

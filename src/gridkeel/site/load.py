"""From a site file to a Site, with every error found in one pass."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from gridkeel.errors import InputError, suggest
from gridkeel.model.component import ASSETS, MARKETS, Asset, Component, Market, series_in
from gridkeel.model.series_forms import LoadContext
from gridkeel.model.settings import Conflict, Place, Settings
from gridkeel.readers.source import Files
from gridkeel.site.checks import problems_across_components
from gridkeel.site.document import Document
from gridkeel.site.faults import Faults
from gridkeel.site.header import MOST_ASSETS, Header
from gridkeel.site.inventory import doubts
from gridkeel.site.live import Live
from gridkeel.site.planning import Planning
from gridkeel.site.profiles import with_profile
from gridkeel.site.site import CustomForecaster, Site
from gridkeel.site.sizing import SizingTerms
from gridkeel.timeseries.archive import Archive
from gridkeel.timeseries.timeline import Timeline

S = TypeVar("S", bound=Settings)
P = TypeVar("P", bound=Component)
BLOCKS = ("assets", "planning", "live", "sizing")


def load_site(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    forecasters: Mapping[str, CustomForecaster] | None = None,
) -> Site:
    """Read a site file, or a dict of the same shape in which any series may be a pandas Series.

    `overrides` sets dotted keys, as `--set` does. `forecasters` replaces gridkeel's own forecast of an asset, or of a
    series by its dotted key, with a function of (history, times). Raises InputError with everything that is wrong.
    """
    site = site_from(Document.of(source, "site").with_changes(overrides or {}))
    return _with_forecasters(site, forecasters) if forecasters else site


def site_from(document: Document, files: Files | None = None) -> Site:
    """Return the site of a document. Sites that share `files` parse each file once."""
    return _SiteLoader(document, files).site()


def files_for(document: Document, known: list[Files]) -> Files:
    """Return the reader for a document. Those that read their files alike parse each one once."""
    data = document.data if isinstance(document.data, Mapping) else {}
    wanted = document.folder, data.get("timezone"), data.get("currency", "EUR")
    for files in known:
        if (files.folder, files.timezone, files.currency) == wanted:
            return files
    known.append(Files(*wanted))
    return known[-1]


def _with_forecasters(site: Site, forecasters: Mapping[str, CustomForecaster]) -> Site:
    keys = {name: signals[0].key for name, asset in site.assets.items() if (signals := asset.signals())}
    keys |= {signal.key: signal.key for signal in site.signals()}
    for name in forecasters:
        if name not in keys:
            raise InputError(f"forecasters: the site has no series '{name}'. {suggest(name, keys)}")
    return replace(site, forecasters={keys[name]: forecaster for name, forecaster in forecasters.items()})


class _SiteLoader:
    def __init__(self, document: Document, files: Files | None) -> None:
        self.document, self.faults, self.notes = document, Faults(document), list(document.notes)
        if not isinstance(document.data, Mapping):
            raise InputError(f"{document.origin}: is no site file. It needs keys such as `timezone` and `assets`.")
        self.data = {str(key): value for key, value in document.data.items()}
        self.timeline = Timeline("UTC", 900)  # stands in while the header is wrong, so that the rest is still checked
        self.header = self._validate(Header, {k: v for k, v in self.data.items() if k in Header.model_fields}, ())
        if self.header:
            self.timeline = self.header.timeline
        currency = self.header.currency if self.header else "EUR"
        self.files = files or Files(document.folder, self.timeline.zone_name, currency)
        self.archive = Archive(self.timeline)
        self.asset_names: tuple[str, ...] = ()

    def site(self) -> Site:
        assets, markets = self._assets(), self._markets()
        planning = self._validate(Planning, self._block("planning"), ("planning",))
        live = self._validate(Live, self.data["live"], ("live",)) if self.data.get("live") else Live.model_construct()
        sizing = self._validate(SizingTerms, self.data["sizing"], ("sizing",)) if self.data.get("sizing") else None
        header = self.header
        if header and planning and live:
            steps = self.timeline.steps_in(header.horizon)
            site = Site(
                header.name, header.currency, self.timeline, steps, assets, markets, planning, live, self.archive,
                self.document, tuple(dict.fromkeys(self.notes)), sizing=sizing,
            )  # fmt: skip
            for place, text in problems_across_components(site, complete=not self.faults):
                self.faults.add(place, text)
            if not self.faults:
                return replace(site, notes=(*site.notes, *doubts(site)))
        raise self.faults.error()

    def _block(self, key: str) -> Any:
        return {} if self.data.get(key) is None else self.data[key]

    def _assets(self) -> dict[str, Asset]:
        written = self.data.get("assets")
        if not isinstance(written, Mapping) or not written:
            self.faults.add(("assets",), "must name at least one asset, like `house: {type: load, measured_kw: 1}`.")
            return {}
        if len(written) > MOST_ASSETS:
            self.faults.add(("assets",), f"has more than {MOST_ASSETS:,}. Sum similar assets, or split the site.")
            return {}
        self.asset_names = tuple(map(str, written))
        assets = {str(name): self._asset(str(name), block) for name, block in written.items()}
        return {name: asset for name, asset in assets.items() if asset}

    def _asset(self, name: str, block: Any) -> Asset | None:
        place = ("assets", name)
        if name == "grid" or not name.strip() or not name.isprintable() or len(name) > 100:
            self.faults.add(place, "cannot be an asset's name. Use up to 100 printable characters, and not 'grid'.")
        if not isinstance(block, Mapping) or "type" not in block:
            self.faults.add(place, f"needs a `type`. Known: {', '.join(ASSETS.all())}.")
            return None
        kind = ASSETS.get(block["type"]) if isinstance(block["type"], str) else None
        if kind is None:
            self.faults.add((*place, "type"), f"unknown type '{block['type']}'. {suggest(block['type'], ASSETS.all())}")
            return None
        block = with_profile(block, block["type"], place, self.document.folder, self.faults)
        return self._component(kind, {key: value for key, value in block.items() if key != "type"}, place)

    def _markets(self) -> dict[str, Market]:
        markets: dict[str, Market | None] = {}
        for key in dict.fromkeys(["grid", *self.data]):
            if key in Header.model_fields or key in BLOCKS:
                continue
            if kind := MARKETS.get(key):
                block = with_profile(self._block(key), key, (key,), self.document.folder, self.faults)
                markets[key] = self._component(kind, block, (key,))
            elif key == "members":
                raise InputError(
                    f"{self.document.origin}: is a community file, which plan, offer, bid, backtest, sweep, run and "
                    "check take. Give a site file here; in Python, use load_community."
                )
            else:
                self.faults.add((key,), f"unknown key. {suggest(key, [*Header.model_fields, *BLOCKS, *MARKETS.all()])}")
        return {key: market for key, market in markets.items() if market}

    def _component(self, kind: type[P], block: Any, place: Place) -> P | None:
        component = self._validate(kind, block, place)
        if component is None or self.header is None:
            return component
        loading = LoadContext(self.timeline, self.files, self.asset_names)
        try:
            component = component.loaded(loading)
        except Conflict as conflict:
            self.faults.add((*place, *conflict.key.split(".")), str(conflict))
        except InputError as error:
            self.faults.add(place, *error.problems)
        assert component is not None
        for inner, series in series_in(component, place):
            series.key = ".".join(map(str, inner))
            try:
                self.archive.tracks[series.key] = series.track = series.form.track(series.quantity, loading)
            except InputError as error:
                self.faults.add(inner, *error.problems)
        self.notes += loading.notes
        return component

    def _validate(self, kind: type[S], block: Any, place: Place) -> S | None:
        files = getattr(self, "files", None)  # there are none yet while the header is read
        return self.faults.validated(kind, block, place, {"site": self.data, "timeline": self.timeline, "files": files})

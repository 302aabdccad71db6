"""A site at any sizes, and the year over which they are all compared."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from gridkeel.errors import InputError, suggest
from gridkeel.model.component import net_load_signs
from gridkeel.model.settings import Conflict
from gridkeel.readers.source import Files
from gridkeel.site.coverage import When, period, recorded
from gridkeel.site.document import Document
from gridkeel.site.faults import Faults
from gridkeel.site.fetching import fetch, provided
from gridkeel.site.load import files_for, site_from
from gridkeel.site.site import CustomForecaster, Site
from gridkeel.site.sizing import SizingTerms
from gridkeel.studies.sizing.designs import Design, DesignSpace
from gridkeel.studies.sizing.scaling import scaled
from gridkeel.timeseries.archive import Recorded
from gridkeel.timeseries.timeline import Span

YEAR_DAYS = 365
_NEGLIGIBLE_SIZE = 1e-6  # stands for 0 where the rest of the file names the asset


class SizedSites:
    """Loads the site for each design. All share the files that were parsed. `unit` is the site as it is written."""

    def __init__(self, document: Document, forecasters: Mapping[str, CustomForecaster], start: When, end: When) -> None:
        self._document, self._forecasters = document, forecasters
        self.files: Files = files_for(document, [])
        self.unit = site_from(document, self.files)
        self.space = DesignSpace(_terms_of(self.unit))
        self.span = _year_of(self.unit, start, end)

    def of(self, design: Design, load_factor: float = 1.0) -> Site:
        sizes = {name: load_factor for name, sign in net_load_signs(self.unit.assets).items() if sign > 0}
        sizes |= {name: float(size) for name, size in self.space.sizes(design).items()}
        keys = {name: product.keys for name, product in self.space.products(design).items() if product}
        if not all(sizes.values()):
            with suppress(InputError):
                return self._loaded({name: size for name, size in sizes.items() if size}, keys, sizes.keys())
        return self._loaded({name: size or _NEGLIGIBLE_SIZE for name, size in sizes.items()}, keys, ())

    def _loaded(self, sizes: Mapping[str, float], keys: Mapping[str, Any], replaced: Collection[str]) -> Site:
        written = {str(name): block for name, block in self._document.data["assets"].items()}
        assets = {name: block for name, block in written.items() if name in sizes or name not in replaced}
        for name, size in sizes.items():
            assets[name] = written[name] if size == 1 else scaled(written[name], self.unit.assets[name], size)
            assets[name] = {**assets[name], **keys.get(name, {})}
        data = {key: block for key, block in self._document.data.items() if key != "sizing"} | {"assets": assets}
        site = site_from(replace(self._document, data=data), self.files)
        fetch(site, self.span.start, self.span.stop)
        return replace(site, forecasters=self._forecasters)


def _terms_of(site: Site) -> SizingTerms:
    if site.sizing is None:
        raise InputError(
            f"{site.document.origin}: has no `sizing`. Write each asset that may be bought as one unit of size, and "
            "add a block like `sizing: {assets: {battery: {max_size: 20, price: 400, life_years: 15}}}`."
        )
    faults, written = Faults(site.document), {str(key): each for key, each in site.document.data["assets"].items()}
    for name, terms in site.sizing.assets.items():
        if name not in site.assets:
            faults.add(("sizing", "assets", name), f"is no asset of the site. {suggest(name, site.assets)}")
            continue
        asset = site.assets[name]
        if terms.life_cycles and not asset.storage_kwh:
            faults.add(("sizing", "assets", name, "life_cycles"), "is for a storage. Give life_years or life_hours.")
        for index, product in enumerate(terms.products):
            for key in sorted(product.keys.keys() - (known := type(asset).model_fields.keys())):
                place = ("sizing", "assets", name, "products", index, "keys", key)
                faults.add(place, f"is no key of the asset. {suggest(key, known)}")
        try:
            scaled(written[name], asset, 2.0)
        except Conflict as conflict:
            faults.add(("assets", name, conflict.key), str(conflict))
    if faults:
        raise faults.error()
    return site.sizing


def _year_of(site: Site, start: When, end: When) -> Span:
    """Return the steps that are asked for. By default the last year that all series cover, or as much as they do."""
    timeline, usual = site.timeline, period(site, start, end)
    if start is not None:
        return usual
    earliest = usual.stop - YEAR_DAYS * timeline.steps_per_day
    first = max([earliest, *(each.start for each in recorded(site).values())])
    fetch(site, first, usual.stop)
    tracks = [site.archive.tracks[key] for key in provided(site)]
    first = max([first, *(each.start for each in tracks if isinstance(each, Recorded))])
    return period(site, timeline.iso(max(min(first, usual.start), earliest)), timeline.iso(usual.stop))

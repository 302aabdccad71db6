"""Series that the site file leaves out, and that a running site still takes values for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel

from gridkeel.model.component import Asset, series_in
from gridkeel.model.series import Measures, Modelled, Series
from gridkeel.model.series_forms import Awaited
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Archive
from gridkeel.timeseries.issued import Issued


def with_awaited_series(site: Site) -> Site:
    """Return the site with an empty series for each forecast, and each input of a model, that it does not give."""
    archive = Archive(site.timeline, dict(site.archive.tracks))

    def awaited(key: str, measures: Measures) -> Series:
        archive.tracks[key] = Issued.empty("always", site.timeline)
        return Series(Awaited(), measures.quantity._replace(published="always"), key)

    def opened(name: str, asset: Asset) -> Asset:
        changes: dict[str, Any] = {}
        for key, block in asset:
            if isinstance(block, BaseModel) and _is_modelled_from(asset, f"assets.{name}.{key}."):
                inputs = {inner: awaited(f"assets.{name}.{key}.{inner}", each) for inner, each in _left_out(block)}
                changes[key] = block.model_copy(update=inputs)
            elif key == "forecast_kw" and block is None and not any(each.scenarios for each in asset.signals()):
                changes[key] = awaited(f"assets.{name}.{key}", Measures("kW", "always", "load"))
        return asset.model_copy(update=changes) if changes else asset

    return replace(site, assets={name: opened(name, asset) for name, asset in site.assets.items()}, archive=archive)


def _is_modelled_from(asset: Asset, prefix: str) -> bool:
    models = [series.form for _, series in series_in(asset) if isinstance(series.form, Modelled)]
    return any(each.key.startswith(prefix) for model in models for each in model.inputs.values())


def _left_out(block: BaseModel) -> Iterator[tuple[str, Measures]]:
    for key, field in type(block).model_fields.items():
        for option in get_args(field.annotation) if getattr(block, key) is None else ():
            if get_origin(option) is Annotated:
                yield from ((key, mark) for mark in option.__metadata__ if isinstance(mark, Measures))

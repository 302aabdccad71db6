"""gridkeel plans a microgrid under uncertainty, proves that on its own history, and runs it live.

The names in `__all__` are public, and stay. Everything else is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from gridkeel.aliases import EXPORTS

if TYPE_CHECKING:
    from gridkeel.assets.shared.storage import Storage as Storage, StorageRatings as StorageRatings
    from gridkeel.errors import InputError as InputError
    from gridkeel.model.component import Asset as Asset
    from gridkeel.model.operation import (
        Outcome as Outcome,
        Planned as Planned,
        Rule as Rule,
        StepContext as StepContext,
    )
    from gridkeel.model.problem import Headroom as Headroom, Problem as Problem
    from gridkeel.model.series import Measures as Measures, Series as Series
    from gridkeel.optimization.plan import Plan as Plan
    from gridkeel.providers.provider import Provider as Provider, Refusal as Refusal, Reply as Reply
    from gridkeel.site.load import load_site as load_site
    from gridkeel.site.load_community import load_community as load_community
    from gridkeel.site.site import Site as Site
    from gridkeel.studies.backtest import Backtest as Backtest, backtest as backtest
    from gridkeel.studies.batches.fleet import fleet as fleet
    from gridkeel.studies.batches.investment import Investment as Investment
    from gridkeel.studies.batches.sweep import sweep as sweep
    from gridkeel.studies.bid import Bids as Bids, bid as bid
    from gridkeel.studies.bill import Bill as Bill, bill as bill
    from gridkeel.studies.community.backtest import backtest_community as backtest_community
    from gridkeel.studies.community.bid import bid_community as bid_community
    from gridkeel.studies.community.offer import offer_community as offer_community
    from gridkeel.studies.community.plan import plan_community as plan_community
    from gridkeel.studies.offer import offer as offer
    from gridkeel.studies.single_plan import plan as plan
    from gridkeel.studies.sizing.result import Sizing as Sizing
    from gridkeel.studies.sizing.size import size as size

    Moment = StepContext
    from gridkeel.trading.offers.offer import Offer as Offer

# Imported on first use, so that the command line starts at once.
_MODULES = {
    "assets.shared.storage": ["Storage", "StorageRatings"],
    "errors": ["InputError"],
    "model.component": ["Asset"],
    "model.operation": ["Outcome", "Planned", "Rule", "StepContext"],
    "model.problem": ["Headroom", "Problem"],
    "model.series": ["Measures", "Series"],
    "optimization.plan": ["Plan"],
    "providers.provider": ["Provider", "Refusal", "Reply"],
    "site.load": ["load_site"],
    "site.load_community": ["load_community"],
    "site.site": ["Site"],
    "studies.backtest": ["Backtest", "backtest"],
    "studies.batches.fleet": ["fleet"],
    "studies.batches.investment": ["Investment"],
    "studies.batches.sweep": ["sweep"],
    "studies.bid": ["Bids", "bid"],
    "studies.bill": ["Bill", "bill"],
    "studies.community.backtest": ["backtest_community"],
    "studies.community.bid": ["bid_community"],
    "studies.community.offer": ["offer_community"],
    "studies.community.plan": ["plan_community"],
    "studies.offer": ["offer"],
    "studies.single_plan": ["plan"],
    "studies.sizing.result": ["Sizing"],
    "studies.sizing.size": ["size"],
    "trading.offers.offer": ["Offer"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted([*_HOMES, *EXPORTS])


def __getattr__(name: str) -> Any:
    name = EXPORTS.get(name, name)
    if name not in _HOMES:
        raise AttributeError(f"module 'gridkeel' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gridkeel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

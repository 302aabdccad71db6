"""gridkeel plans a microgrid under uncertainty, proves that on its own history, and runs it live.

The names in `__all__` are public, and stay. Everything else is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from gridkeel.aliases import EXPORTS

if TYPE_CHECKING:
    from gridkeel.assets.shared.storage import Storage, StorageRatings
    from gridkeel.errors import InputError
    from gridkeel.model.component import Asset
    from gridkeel.model.operation import Outcome, Planned, Rule, StepContext
    from gridkeel.model.operation import StepContext as Moment
    from gridkeel.model.problem import Headroom, Problem
    from gridkeel.model.series import Measures, Series
    from gridkeel.optimization.plan import Plan
    from gridkeel.site.load import load_site
    from gridkeel.site.load_community import load_community
    from gridkeel.site.site import Site
    from gridkeel.studies.backtest import Backtest, backtest
    from gridkeel.studies.batches.fleet import fleet
    from gridkeel.studies.batches.investment import Investment
    from gridkeel.studies.batches.sweep import sweep
    from gridkeel.studies.bid import Bids, bid
    from gridkeel.studies.bill import Bill, bill
    from gridkeel.studies.community.backtest import backtest_community
    from gridkeel.studies.community.offer import offer_community
    from gridkeel.studies.community.plan import plan_community
    from gridkeel.studies.offer import offer
    from gridkeel.studies.single_plan import plan
    from gridkeel.trading.offers.offer import Offer

__all__ = [
    "Asset",
    "Backtest",
    "Bids",
    "Bill",
    "Headroom",
    "InputError",
    "Investment",
    "Measures",
    "Moment",
    "Offer",
    "Outcome",
    "Plan",
    "Planned",
    "Problem",
    "Rule",
    "Series",
    "Site",
    "StepContext",
    "Storage",
    "StorageRatings",
    "backtest",
    "backtest_community",
    "bid",
    "bill",
    "fleet",
    "load_community",
    "load_site",
    "offer",
    "offer_community",
    "plan",
    "plan_community",
    "sweep",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Asset": "model.component",
    "Backtest": "studies.backtest",
    "Bids": "studies.bid",
    "Bill": "studies.bill",
    "Headroom": "model.problem",
    "InputError": "errors",
    "Investment": "studies.batches.investment",
    "Measures": "model.series",
    "Offer": "trading.offers.offer",
    "Outcome": "model.operation",
    "Plan": "optimization.plan",
    "Planned": "model.operation",
    "Problem": "model.problem",
    "Rule": "model.operation",
    "Series": "model.series",
    "Site": "site.site",
    "StepContext": "model.operation",
    "Storage": "assets.shared.storage",
    "StorageRatings": "assets.shared.storage",
    "backtest": "studies.backtest",
    "backtest_community": "studies.community.backtest",
    "bid": "studies.bid",
    "bill": "studies.bill",
    "fleet": "studies.batches.fleet",
    "load_community": "site.load_community",
    "load_site": "site.load",
    "offer": "studies.offer",
    "offer_community": "studies.community.offer",
    "plan": "studies.single_plan",
    "plan_community": "studies.community.plan",
    "sweep": "studies.batches.sweep",
}


def __getattr__(name: str) -> Any:
    name = EXPORTS.get(name, name)
    if name not in _HOMES:
        raise AttributeError(f"module 'gridkeel' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gridkeel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

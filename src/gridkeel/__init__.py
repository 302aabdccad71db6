"""gridkeel plans a microgrid under uncertainty, proves that on its own history, and runs it live.

The names in `__all__` are public, and stay. Everything else is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridkeel.errors import InputError
    from gridkeel.planning.plan import Plan
    from gridkeel.site.load import load_site
    from gridkeel.site.site import Site
    from gridkeel.studies.backtest import Backtest, backtest
    from gridkeel.studies.single_plan import plan

__all__ = ["Backtest", "InputError", "Plan", "Site", "backtest", "load_site", "plan"]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Backtest": "studies.backtest",
    "InputError": "errors",
    "Plan": "planning.plan",
    "Site": "site.site",
    "backtest": "studies.backtest",
    "load_site": "site.load",
    "plan": "studies.single_plan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridkeel' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gridkeel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

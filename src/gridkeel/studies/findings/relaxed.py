"""What keeping a duty did over a backtest, against the same controller with the duty waived."""

from __future__ import annotations

from gridkeel.simulation.closed_loop import Run
from gridkeel.studies.backtest import Backtest, run_policy
from gridkeel.studies.obligations import with_relaxed


def run_without(result: Backtest, duty: str) -> Run | None:
    site = with_relaxed(result.site, duty)
    return None if site is None else run_policy(site, "controller", result.span)

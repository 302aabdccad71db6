"""The bill by month and line, to hold against the paper one."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridkeel.errors import InputError, suggest
from gridkeel.markets.tariff import Tariff
from gridkeel.markets.tariff.billing import Line, cut_periods
from gridkeel.model.operation import StepContext
from gridkeel.optimization.results import heading
from gridkeel.parallel.jobs import Progress
from gridkeel.simulation.closed_loop import simulate
from gridkeel.simulation.plant import Actuals
from gridkeel.simulation.policies import POLICIES
from gridkeel.site.coverage import When, period, period_notes, recorded
from gridkeel.site.site import Site
from gridkeel.timeseries.timeline import Floats, Frame, Span


@dataclass(repr=False)
class Bill:
    """A bill by month and line. Public: `total`, `notes`, `to_frame()` and `to_json()`."""

    site: Site
    span: Span
    policy: str
    months: dict[str, list[Line]]  # by year and month, like 2024-06
    notes: list[str]

    def __repr__(self) -> str:
        return f"Bill({self.total:.2f} {self.site.currency})"

    @property
    def total(self) -> float:
        """The sum, with tax."""
        return sum(line.amount for lines in self.months.values() for line in lines)

    def columns(self) -> dict[str, list[Any]]:
        rows = [{"month": month} | _as_json(line) for month, lines in self.months.items() for line in lines]
        return {key: [row[key] for row in rows] for key in ("month", "name", "quantity", "unit", "cost")}

    def to_frame(self) -> Frame:
        """A row for each month and line: `month`, `name`, `quantity`, `unit` and `cost`."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def to_json(self) -> dict[str, Any]:
        """Return what `gridkeel bill --json` prints."""
        months = [
            {"month": month, "cost": sum(line.amount for line in lines), "lines": [_as_json(line) for line in lines]}
            for month, lines in self.months.items()
        ]
        return {
            **heading(self.site),
            "from": self.site.timeline.iso(self.span.start),
            "to": self.site.timeline.iso(self.span.stop),
            "policy": self.policy,
            "cost": self.total,
            "months": months,
            "notes": self.notes,
        }


def _as_json(line: Line) -> dict[str, Any]:
    quantity = line.quantity if line.unit else None
    return {"name": line.label, "quantity": quantity, "unit": line.unit or None, "cost": line.amount}


def bill(
    site: Site, start: When = None, end: When = None, policy: str = "idle", *, progress: Progress | None = None
) -> Bill:
    """What the site's tariff charges from `start` up to `end`; by default, on all its data and with no storage used."""
    if "tariff" not in site.markets:
        raise InputError(f"{site.document.origin}: has no `tariff` to bill by. Add one.")
    if (make := POLICIES.get(policy)) is None:
        raise InputError(f"--policy: unknown policy '{policy}'. {suggest(policy, POLICIES.all())}")
    if start is None and (tracks := recorded(site)):
        start = site.timeline.time(max(track.start for track in tracks.values()))
    tariff, span = Tariff.among(site.markets), period(site, start, end)
    run = simulate(site, make(site), span, progress)
    notes = [*period_notes(site, span), *run.notes, *_part_months(span)]
    if "market" in site.markets:
        notes.append("What is traded under `market` is not on this bill. A backtest shows it.")
    return Bill(site, span, policy, _by_month(site, tariff, span, run.log), notes)


def _by_month(site: Site, tariff: Tariff, span: Span, log: dict[str, Floats]) -> dict[str, list[Line]]:
    now = StepContext(site.timeline, span.start, Actuals(site.archive))
    state = tariff.opening_state(site.timeline, span.start)
    months: dict[int, dict[tuple[str, str], Line]] = defaultdict(dict)
    for step, power_kw in enumerate(log["grid_kw"].tolist(), span.start):
        now.step = step
        apart = (name for submeter in tariff.submeters for name in submeter.assets)
        apart_kw = {name: float(log[f"{name}_kw"][step - span.start]) for name in apart}
        state, lines = tariff.itemise(state, power_kw, now, apart_kw)
        summed = months[site.timeline.period_of(step, "month")]
        for line in lines:
            if so_far := summed.get(line[:2]):
                line = line._replace(amount=so_far.amount + line.amount, quantity=so_far.quantity + line.quantity)
            summed[line[:2]] = line
    return {_named(month): _with_tax(list(lines.values()), tariff.tax_share) for month, lines in months.items()}


def _with_tax(lines: list[Line], share: float) -> list[Line]:
    lines = [line for line in lines if line.amount or line.quantity or line.cost == "import"]
    tax = share * sum(line.amount for line in lines if line.is_taxed)
    return [*lines, Line("tax", f"tax at {100 * share:g} %", tax)] if share else lines


def _named(month: int) -> str:
    return str(np.datetime64(month, "M"))


def _part_months(span: Span) -> list[str]:
    cut = [_named(month) for month in cut_periods(span, "month")]
    text = f"Only part of {' and '.join(cut)} is covered. A part pays whole peak charges, and its share of fixed ones."
    return [text] if cut else []

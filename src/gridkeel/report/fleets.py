"""A fleet for people: in the terminal, as a page, and a row for each site."""

from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gridkeel.parallel.workers import Failure
from gridkeel.report import charts
from gridkeel.report.charts import COLOURS, Chart
from gridkeel.report.files import csv_text
from gridkeel.report.page import Page
from gridkeel.report.table import Table, label, number
from gridkeel.report.terminal import listed
from gridkeel.studies.batches.figures import figures_of
from gridkeel.studies.batches.fleet_totals import Fleet
from gridkeel.studies.batches.question import Answer, Question
from gridkeel.timeseries.timeline import plain_time

MOST_FAILURES = 20
_EVERY_SITES = ("peak_kw", "import_kwh", "export_kwh", "self_sufficiency", "emissions_kg")


class SiteRows:
    """A CSV file that gains a whole row as each site finishes. An earlier file is left alone until the first does."""

    def __init__(self, path: Path, question: Question) -> None:
        own = {
            "plan": ["expected_cost", "shortfalls"],
            "offer": [f"offer_kw_at_{price:g}" for price in sorted(set(question.prices))],
            "backtest": [f"{policy}_cost" for policy in question.policies or ()],
        }
        self._header = ["site", *dict.fromkeys(own[question.kind]), *_EVERY_SITES, "error"]
        self._path = path
        self._file: TextIO | None = None

    def add(self, name: str, answer: Answer | Failure) -> None:
        if self._file is None:
            self._file = self._path.open("w", 1, encoding="utf-8", newline="")
            self._file.write(csv_text(self._header, ()))
        row = {"error": answer.reason} if isinstance(answer, Failure) else _site_figures(answer)
        self._file.write(csv_text([name, *(row.get(key, "") for key in self._header[1:])], ()))

    def close(self) -> None:
        if self._file:
            self._file.close()


def _site_figures(answer: Answer) -> dict[str, Any]:
    runs = answer.get("policies", {}).items()
    costs = {f"{policy}_{key}": own[key] for key in ("cost", "comparable_cost") for policy, own in runs}
    bids = {f"offer_kw_at_{bid['price_per_kw']:g}": bid["offer_kw"] for bid in answer.get("curve", ())}
    return figures_of(answer) | costs | bids


def headline(fleet: Fleet) -> str:
    sites = f"{fleet.sites:,} site{'s' * (fleet.sites != 1)}"
    failed = f" Failed, and left out: {len(fleet.failed):,}." if fleet.failed else ""
    if fleet.question.kind == "backtest":
        subject, *others = fleet.costs
        savings = [
            f", which saved {number(fleet.comparable_cost(each) - fleet.comparable_cost(subject))} against {each}"
            for each in others
        ]
        return (
            f"On {sites}, {subject} cost {number(fleet.cost(subject))} {fleet.currency}{''.join(savings[:1])}.{failed}"
        )
    courses = fleet.courses()
    if fleet.curve:
        window = f"from {plain_time(str(fleet.question.start))} to {plain_time(str(fleet.question.end))}"
        most_kw = max(bid["offer_kw"] for bid in fleet.curve)
        return f"With {sites}, up to {number(most_kw, 1)} kW are on offer {window}.{failed}"
    short = f" With a shortfall: {fleet.sites_with_shortfalls:,}." if fleet.sites_with_shortfalls else ""
    period, peak_kw = f"From {plain_time(courses['time'][0])} to {plain_time(fleet.until)}", max(0, *courses["grid_kw"])
    return (
        f"{period}, the expected cost of {sites} is {number(fleet.cost(''))} {fleet.currency}, "
        f"with an import of up to {number(peak_kw, 1)} kW.{short}{failed}"
    )


def table(fleet: Fleet) -> Table:
    if fleet.curve:
        keys: tuple[str, ...] = ("offer_kw", "kept_kw", "revenue", "cost_of_keeping")
        rows = [
            [f"{bid['price_per_kw']:g}", *(number(bid[key]) for key in keys), f"{bid['sites']:,}"]
            for bid in fleet.curve
        ]
        return Table([f"price ({fleet.currency}/kW)", *map(label, keys), "sites"], rows)
    rows = [[f"cost ({fleet.currency})", *(number(fleet.cost(policy)) for policy in fleet.costs)]]
    for indent, sums in (("  ", fleet.costs), ("  adjustment: ", fleet.adjustments), ("", fleet.totals)):
        if sums is fleet.adjustments and fleet.question.kind == "backtest":
            rows.append(["comparable cost", *(number(fleet.comparable_cost(policy)) for policy in fleet.costs)])
        keys = tuple(dict.fromkeys(key for own in sums.values() for key, amount in own.items() if abs(amount) > 1e-6))
        rows += [[indent + label(key), *(number(own.get(key)) for own in sums.values())] for key in keys]
    return Table(["", *(policy or "expected" for policy in fleet.costs)], rows)


def failures(fleet: Fleet) -> list[str]:
    lines = [f"{name}: {reason}" for name, reason in list(fleet.failed.items())[:MOST_FAILURES]]
    more = len(fleet.failed) - len(lines)
    return [*lines, f"… and {more:,} more. --csv and --json list them all."] if more else lines


def summary(fleet: Fleet) -> list[str | Table]:
    return [f"{fleet.name}: {headline(fleet)}", table(fleet), listed("failed", failures(fleet))]


def page(fleet: Fleet) -> Page:
    blocks: list[Chart | Table | str] = []
    if fleet.curve:
        prices = [bid["price_per_kw"] for bid in fleet.curve]
        traces = [
            charts.line(name, prices, [bid[key] for bid in fleet.curve], colour) | {"mode": "lines+markers"}
            for name, key, colour in (("offered", "offer_kw", COLOURS[0]), ("kept, on average", "kept_kw", COLOURS[2]))
        ]
        blocks.append(Chart("The fleet's bid curve", traces, "kW", f"price, {fleet.currency}/kW"))
    if fleet.question.kind == "backtest":
        costs = {policy: fleet.comparable_cost(policy) for policy in fleet.costs}
        bars = charts.bars("cost", costs, marker={"color": list(charts.colours(list(costs)).values())})
        blocks.append(Chart("Comparable cost by policy", [bars], fleet.currency))
    else:
        blocks.append(_powers(fleet))
    return Page(fleet.name, headline(fleet), (), failures(fleet), [*blocks, table(fleet)])


def _powers(fleet: Fleet) -> Chart:
    courses = fleet.courses()
    times, grid_kw = [time[:16] for time in (*courses["time"], fleet.until)], np.array(courses["grid_kw"])
    traces = [
        charts.stairs("planned", times, grid_kw, COLOURS[0]),
        charts.stairs("could fall to", times, grid_kw - courses["free_up_kw"], COLOURS[2], dash="dot", width=1),
        charts.stairs("could rise to", times, grid_kw + courses["free_down_kw"], COLOURS[1], dash="dot", width=1),
    ]
    return Chart("The fleet's exchange", traces, "kW", caption="The range is what it could do in any one step.")

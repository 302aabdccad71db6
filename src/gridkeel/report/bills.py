"""A bill for the terminal."""

from gridkeel.markets.tariff.billing import Line
from gridkeel.report.table import Table, number
from gridkeel.report.terminal import listed
from gridkeel.studies.bill import Bill
from gridkeel.timeseries.timeline import plain_time


def summary(bill: Bill) -> list[str | Table]:
    site, rows = bill.site, list[list[str]]()
    for month, lines in bill.months.items():
        rows += [["" if index else month, *_cells(line)] for index, line in enumerate(lines)]
        rows += [["", "total", "", "", number(sum(line.amount for line in lines))], [""] * 5]
    start, end = (plain_time(site.timeline.iso(step)) for step in (bill.span.start, bill.span.stop))
    run_as = "with no storage used" if bill.policy == "idle" else f"under the policy {bill.policy}"
    return [
        f"{site.name}: {number(bill.total)} {site.currency} from {start} to {end}, {run_as}.",
        Table(["month", "line", "quantity", "mean price", site.currency], rows[:-1], text_columns=2),
        listed("note", bill.notes),
    ]


def _cells(line: Line) -> list[str]:
    if not line.unit:
        return [line.label, "", "", number(line.amount)]
    price = line.amount / line.quantity if abs(line.quantity) > 1e-9 else None
    return [line.label, f"{number(line.quantity)} {line.unit:<3}", number(price, 4), number(line.amount)]

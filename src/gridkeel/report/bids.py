"""A day's bids for people."""

from gridkeel.markets.market import MARKET as ENERGY
from gridkeel.report.table import Table, number
from gridkeel.report.terminal import listed
from gridkeel.studies.bid import Bid, Bids
from gridkeel.timeseries.timeline import plain_time


def summary(result: Bids) -> list[str | Table]:
    total = sum(result.costs.values())
    headline = (
        f"{result.site.name}: at the expected prices, the bids for {result.date} "
        f"{'cost' if total > 0 else 'earn'} {number(abs(total))} {result.site.currency}."
    )
    return [headline, _quantities(result), _totals(result), listed("note", result.notes)]


def _quantities(result: Bids) -> Table:
    timeline = result.day.timeline
    times = [timeline.iso(result.day.start + int(row)) for row in result.rows]
    changes_clock = len({time[19:] for time in times}) > 1
    header = ["buy (+) or sell (−), kW" if bid.market == ENERGY else f"{bid.product}, kW" for bid in result.bids]
    rows = [
        [time[11:16] + (time[19:] if changes_clock else ""), *(number(bid.kw[row], 1) for bid in result.bids)]
        for time, row in zip(times, result.rows, strict=True)
    ]
    return Table(["from", *header], rows)


def _totals(result: Bids) -> Table:
    rows = [
        [
            bid.product,
            plain_time(result.gate(bid)),
            _volume(bid, result.day.timeline.hours),
            number(result.cost_of(bid)),
        ]
        for bid in result.bids
    ]
    return Table(["market", "gate closes", "bid", f"expected cost ({result.site.currency})"], rows, text_columns=3)


def _volume(bid: Bid, hours: float) -> str:
    if bid.market != ENERGY:
        return f"holds {number(bid.kw.mean(), 1)} kW on average"
    bought_kwh, sold_kwh = (float(kw.clip(0).sum()) * hours for kw in (bid.kw, -bid.kw))
    return f"buys {number(bought_kwh, 1)} kWh, sells {number(sold_kwh, 1)} kWh"

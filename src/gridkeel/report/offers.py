"""An offer for people: in the terminal, and as a page."""

from typing import Any

import numpy as np

from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.optimization.plan import Plan
from gridkeel.report import charts, plans
from gridkeel.report.charts import COLOURS, INK, Chart, Trace
from gridkeel.report.page import Page
from gridkeel.report.table import Table, number, percent
from gridkeel.report.terminal import listed
from gridkeel.timeseries.timeline import plain_time
from gridkeel.trading.offers.offer import Offer

BINS, AMOUNTS = 24, 30
_WITHOUT = COLOURS[7]


def headline(offer: Offer) -> str:
    request, timeline = offer.request, offer.plan.site.timeline
    window = f"From {plain_time(timeline.iso(request.start))} to {plain_time(timeline.iso(request.stop))}"
    limit, amount = (number(each.mean(), 1) for each in (offer.limits_kw, offer.offers_kw))
    average = " on average, with a limit for each step" if request.per_step else ""
    unseen = "scenarios that the offer was not fitted to" if offer.context.fitted.drawn else "its own scenarios"
    flow, subject = "export" if request.export else "import", "Each limit" if request.per_step else "That"
    return (
        f"{window}, offer {amount} kW: {flow} stays at or below {limit} kW{average}. "
        f"{subject} is kept in {_chance(offer.delivery_probability)} of {unseen}."
    )


def _chance(probabilities: float | list[float]) -> str:
    """Return a probability, rounded down so that only what is always kept reads as 100%."""
    return percent(np.floor(np.mean(probabilities) * 100 + 1e-6) / 100)


def money_table(offer: Offer) -> Table:
    rows = [
        ["revenue", number(offer.revenue)],
        ["cost of keeping the limit", number(offer.cost_of_keeping)],
        *([["expected penalty", number(offer.expected_penalty)]] if offer.request.penalty_per_kw else []),
        ["gain", number(offer.gain)],
        ["lowest price that pays, per kW", number(offer.lowest_price_per_kw, 4)],
        ["expected cost over the horizon", number(offer.expected_cost)],
    ]
    return Table(["the offer", offer.plan.site.currency], rows)


def delivered_table(offer: Offer) -> Table:
    chances = [0.99, 0.9, 0.5, 0.1]
    amounts_kw = -weighted_quantiles(-offer.delivered_in_window_kw, offer.delivery.probabilities, chances)
    header = ["with a probability of", *map(percent, chances)]
    return Table(header, [["delivers at least (kW)", *(number(each, 1) for each in amounts_kw)]])


def step_table(offer: Offer) -> Table:
    steps = zip(_window_times(offer), offer.limits_kw, offer.offers_kw, offer.delivery.step_probabilities, strict=True)
    rows = [[plain_time(time)[5:], number(limit, 1), number(kw, 1), _chance(kept)] for time, limit, kw, kept in steps]
    return Table(["from", "limit kW", "offer kW", "kept"], rows)


def curve_table(offer: Offer) -> Table:
    rows = [
        [
            f"{each.request.price_per_kw:g}",
            *(number(amounts.mean(), 1) for amounts in (each.limits_kw, each.offers_kw)),
            _chance(each.delivery_probability),
            *map(number, (each.revenue, each.cost_of_keeping)),
        ]
        for each in offer.curve
    ]
    return Table(["price per kW", "limit kW", "offer kW", "kept", "revenue", "cost of keeping"], rows)


def _tables(offer: Offer) -> list[Table]:
    optional = [(offer.request.per_step, step_table), (offer.curve, curve_table)]
    return [money_table(offer), delivered_table(offer), *(make(offer) for wanted, make in optional if wanted)]


def _window_times(offer: Offer) -> list[str]:
    return offer.plan.site.timeline.span(offer.request.start, offer.request.stop).iso()


def summary(offer: Offer) -> list[str | Table]:
    return [
        f"{offer.plan.site.name}: {headline(offer)}",
        *_tables(offer),
        listed("shortfall", offer.plan.shortfalls),
        listed("note", offer.notes),
    ]


def columns(offer: Offer) -> dict[str, Any]:
    return {"time": offer.plan.span.iso(), **offer.plan.columns(), "limit_kw": offer.limit_column()}


def page(offer: Offer) -> Page:
    site, mean = offer.plan.site, "Mean " if offer.request.per_step else ""
    figures = [
        (f"{mean}offer".capitalize(), f"{number(offer.offers_kw.mean(), 1)} kW"),
        (f"{mean}limit".capitalize(), f"{number(offer.limits_kw.mean(), 1)} kW"),
        ("Delivery probability", _chance(offer.delivery_probability)),
        ("Revenue", f"{number(offer.revenue)} {site.currency}"),
        ("Cost of keeping it", f"{number(offer.cost_of_keeping)} {site.currency}"),
    ]
    blocks: list[Chart | Table | str] = [histogram(offer), heat_map(offer), *([curve(offer)] if offer.curve else [])]
    blocks += [*plan_charts(offer), *_tables(offer), plans.cost_table(offer.plan)]
    earned, kept = (f"{number(amount)} {site.currency}" for amount in (offer.revenue, offer.cost_of_keeping))
    lead = f"Offering {number(offer.offers_kw.mean(), 1)} kW earns {earned}, and keeping the limit costs {kept}."
    alerts = list(map(str, offer.plan.shortfalls))
    return Page(site.name, lead, figures, alerts, blocks, offer.notes, detail=headline(offer))


def histogram(offer: Offer) -> Chart:
    """Return the chart of delivered power. The bid is a bin's edge, so each bar is wholly kept or short."""
    bid_kw = float(offer.offers_kw.mean())
    beyond_kw = offer.delivered_in_window_kw - bid_kw + 1e-3
    width_kw = max(np.ptp([*beyond_kw, 0.0]), 0.02 * offer.connection_kw, 1e-3) / BINS
    bins, places = np.unique(np.floor(beyond_kw / width_kw), return_inverse=True)
    shares = np.bincount(places, offer.delivery.probabilities).astype(float) * 100
    traces: list[Trace] = [
        {
            "type": "bar",
            "name": name,
            "x": charts.numbers(bid_kw + (bins[side] + 0.5) * width_kw),
            "y": charts.numbers(shares[side]),
            "width": 0.92 * width_kw,
            "marker": {"color": colour},
        }
        for name, side, colour in (
            ("short of the bid", bins < 0, COLOURS[4]),
            ("the bid or more", bins >= 0, COLOURS[0]),
        )
    ]
    traces.append(charts.line("bid", [bid_kw] * 2, [0, shares.max() * 1.05], INK, dash="dash"))
    what = "The window's mean" if offer.request.per_step else "The least in the window"
    caption = f"{what} of how far the site stays below its connection, over the scenarios."
    return Chart("Flexibility delivered", traces, "% of scenarios", "kW", caption, {"barmode": "overlay"})


def heat_map(offer: Offer) -> Chart:
    delivered_kw, probabilities = offer.delivered_kw, offer.delivery.probabilities
    lowest_kw = min(weighted_quantiles(delivered_kw, probabilities, [0.01]).min(), offer.offers_kw.min())
    highest_kw, margin_kw = max(delivered_kw.max(), offer.offers_kw.max()), 0.02 * offer.connection_kw + 1e-3
    amounts_kw = np.linspace(lowest_kw - margin_kw, highest_kw + margin_kw, AMOUNTS)
    times = charts.edges(offer.plan.site.timeline.span(offer.request.start, offer.request.stop))
    cells = {
        "type": "heatmap",
        "x": times,
        "y": charts.numbers(amounts_kw),
        "z": [charts.numbers(probabilities @ (delivered_kw >= amount_kw) * 100) for amount_kw in amounts_kw],
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "#FFFFFF"], [0.5, "#A6D3EE"], [1, COLOURS[0]]],
        "colorbar": {"ticksuffix": "%", "thickness": 12},
        "hovertemplate": "%{x}<br>at least %{y:.1f} kW: %{z:.0f}%<extra></extra>",
        "showlegend": False,
    }
    bid = charts.stairs("bid", times, offer.offers_kw, COLOURS[1], width=3)
    layout = {"hovermode": "closest", "showlegend": True}
    caption = "The probability of delivering at least this much, in each step."
    return Chart("Probability by step and amount", [cells, bid], "kW", caption=caption, layout=layout, height_px=320)


def curve(offer: Offer) -> Chart:
    prices, amounts_kw = zip(*((each.request.price_per_kw, each.offers_kw.mean()) for each in offer.curve), strict=True)
    traces = [
        charts.line("offer", prices, amounts_kw, COLOURS[0]) | {"mode": "lines+markers"},
        charts.line("this offer", [offer.request.price_per_kw], [offer.offers_kw.mean()])
        | {"mode": "markers", "marker": {"size": 12, "color": COLOURS[1], "symbol": "diamond"}},
    ]
    per = "kW and step" if offer.request.per_step else "kW"
    return Chart("Bid curve", traces, "kW offered", f"{offer.plan.site.currency} per {per}")


def plan_charts(offer: Offer) -> list[Chart]:
    """The plan with the offer, and dotted the plan without it."""
    plan, without, times = offer.plan, offer.plan_without, charts.edges(offer.plan.span)
    window = charts.edges(plan.site.timeline.span(offer.request.start, offer.request.stop))
    grid = [
        *charts.forecast_range("with the offer", times, plan.exchange_kw, plan.probabilities, COLOURS[0]),
        charts.stairs("without", times, without.grid_kw, _WITHOUT, dash="dot"),
        charts.stairs("limit", window, offer.limits_kw * offer.request.sign, COLOURS[4], width=3),
    ]
    caption = "Positive is import. The bands show the plan's fixed schedule in half and nine tenths of the scenarios."
    found = [Chart("Grid exchange", grid, "kW", caption=caption, height_px=320)]
    socs = [*_soc_lines(plan, times, "{}"), *_soc_lines(without, times, "{} without the offer", dash="dot")]
    return [*found, charts.state_of_charge(socs, times), *plans.price_charts(plan)] if socs else found


def _soc_lines(plan: Plan, times: list[str], wording: str, **style: str) -> list[Trace]:
    stores = {name: own["soc"] for name, own in plan.assets.items() if "soc" in own}
    colour = charts.colours(list(plan.assets))
    return [
        charts.line(wording.format(name), times[1:], soc * 100, colour[name], **style) for name, soc in stores.items()
    ]

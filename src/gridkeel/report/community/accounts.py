"""Who pays what in a community, and the flows between its members."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridkeel.community.cost_allocation import EXACT_UP_TO, Accounts
from gridkeel.report import charts
from gridkeel.report.charts import COLOURS, Chart
from gridkeel.report.table import Table, number
from gridkeel.site.community import Community

MOST_DRAWN = 24  # members in a chart; the others are summed
Bills = Mapping[str, Mapping[str, Any]]
_RULES = {"mid_market": "mid-market", "pro_rata": "pro rata", "shapley": "Shapley"}


def against_alone(saving: float, currency: str) -> str:
    return f"{number(abs(saving))} {currency} {'less' if saving >= -0.005 else 'more'} than the members pay alone"


def bill_table(community: Community, bills: Bills) -> Table:
    billing = community.sharing.billing
    others = [rule for rule in _RULES if rule != billing]

    def row(name: str, own: list[Mapping[str, Any]]) -> list[str]:
        cells = [number(sum(each[key] for each in own)) for key in ("alone_cost", "bill", *adjusted, "gain")]
        cells += [number(sum(each["bills"][rule] for each in own)) for rule in others]
        error = f"± {number(own[0]['shapley_error'])}" if len(own) == 1 else ""
        return [name, *cells, *([error] * is_sampled)]

    adjusted = ["adjustment"] * any(abs(own["adjustment"]) >= 0.005 for own in bills.values())
    is_sampled = len(bills) > EXACT_UP_TO
    rows = [*(row(name, [own]) for name, own in bills.items()), row("total", list(bills.values()))]
    header = ["member", "alone", f"bill ({_RULES[billing]})", *adjusted, "gain", *(_RULES[rule] for rule in others)]
    return Table([*header, *(["Shapley's error"] * is_sampled)], rows, f"Who pays what ({community.currency})")


def losers(community: Community, bills: Bills) -> list[str]:
    return [
        f"{name} pays {number(-own['gain'])} {community.currency} more than alone."
        for name, own in bills.items()
        if own["loses"]
    ]


def warnings(community: Community, bills: Bills) -> list[str]:
    return [" ".join(lines)] if (lines := losers(community, bills)) else []


def account_blocks(community: Community, accounts: Accounts, bills: Bills) -> list[Chart | Table | str]:
    traces = [
        charts.bars(title, {name: own[key] for name, own in bills.items()}, colour)
        for title, key, colour in (("alone", "alone_cost", COLOURS[7]), ("in the community", "bill", COLOURS[0]))
    ]
    chart = Chart("Each member's bill", traces, community.currency, layout={"xaxis": {"type": "category"}})
    return [_flows(accounts), chart, bill_table(community, bills)]


def _flows(accounts: Accounts) -> Chart:
    """Givers on the left and takers on the right, with the rest of the world as one more of each."""
    shared_kwh = accounts.flows_kwh
    from_outside, to_outside = accounts.import_kwh - shared_kwh.sum(0), accounts.export_kwh - shared_kwh.sum(1)
    flows_kwh = np.block([[shared_kwh, to_outside[:, None]], [from_outside[None], np.zeros((1, 1))]])
    names = list(accounts.names)
    if len(names) > MOST_DRAWN:
        places = np.append(np.minimum(np.arange(len(names)), MOST_DRAWN), MOST_DRAWN + 1)
        merge = (places[:, None] == np.arange(MOST_DRAWN + 2)).astype(float)
        flows_kwh, names = merge.T @ flows_kwh @ merge, [*names[:MOST_DRAWN], "all others"]
    colours = [*charts.colours(names).values(), "#B8BDC4"]
    givers, takers = np.nonzero(flows_kwh > 1e-6 * flows_kwh.max())
    shades = [charts.faint(colour, 0.4) for colour in colours]
    links = {"source": givers, "target": takers + len(colours), "value": charts.numbers(flows_kwh[givers, takers])}
    trace = {
        "type": "sankey",
        "valuesuffix": " kWh",
        "node": {
            "label": [*map(charts.text, names), "grid"] * 2,
            "color": colours * 2,
            "pad": 10,
            "line": {"width": 0},
        },
        "link": links | {"color": [shades[giver] for giver in givers]},
    }
    caption = (
        f"From givers on the left to takers on the right. {number(float(shared_kwh.sum()), 0)} kWh stay among the "
        "members. Common assets count with the grid."
    )
    height_px = min(240 + 16 * len(names), 600)
    return Chart(
        "Flows between members", [trace], caption=caption, layout={"hovermode": "closest"}, height_px=height_px
    )

"""Charts, as the plain dicts that plotly.js draws. Names pass through `text`, since plotly reads markup in them."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np

from gridkeel.model.scenarios import weighted_quantiles
from gridkeel.timeseries.timeline import Floats, Span

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#8C6D31", "#7F7F7F")
INK = "#444B54"
Trace = dict[str, Any]


@dataclass
class Chart:
    title: str
    traces: list[Trace]
    y_title: str = ""
    x_title: str = ""
    caption: str = ""
    layout: dict[str, Any] = field(default_factory=dict)
    height_px: int = 280

    def figure(self) -> dict[str, Any]:
        axis = {"gridcolor": "#E8EAED", "zerolinecolor": "#B8BDC4", "automargin": True}
        layout = {
            "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "colorway": COLOURS,
            "hovermode": "x unified",
            "dragmode": False,  # a finger on a chart scrolls the page
            "showlegend": sum(trace.get("showlegend", True) for trace in self.traces) > 1,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            **self.layout,
            "xaxis": axis | {"title": {"text": text(self.x_title)}} | self.layout.get("xaxis", {}),
            "yaxis": axis | {"title": {"text": text(self.y_title)}} | self.layout.get("yaxis", {}),
        }
        return {"data": self.traces, "layout": layout}


def text(words: str) -> str:
    return html.escape(words, quote=False)


def numbers(values: Floats | Sequence[float]) -> list[float]:
    return np.round(np.asarray(values, dtype=float), 4).tolist()


def colours(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, cycle(COLOURS), strict=False))


def faint(colour: str, opacity: float) -> str:
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def edges(span: Span) -> list[str]:
    """The start of each step and the end of the last, on the site's clock."""
    return [time[:16] for time in span.timeline.span(span.start, span.stop + 1).iso()]


def line(name: str, x: Sequence[Any], y: Floats | Sequence[float], colour: str | None = None, **style: Any) -> Trace:
    drawn = {"width": 2, **({"color": colour} if colour else {}), **style}
    return {"type": "scatter", "mode": "lines", "name": text(name), "x": list(x), "y": numbers(y), "line": drawn}


def stairs(name: str, times: Sequence[str], values: Floats, colour: str | None = None, **style: Any) -> Trace:
    """One value for each step, between its `edges`."""
    return line(name, times, np.append(values, values[-1]), colour, shape="hv", **style)


def forecast_range(name: str, times: Sequence[str], paths: Floats, probabilities: Floats, colour: str) -> list[Trace]:
    """The mean over scenarios, inside bands that hold half and nine tenths of them."""
    mean = stairs(name, times, probabilities @ paths if len(paths) > 1 else paths[0], colour)
    if len(paths) == 1:
        return [mean]
    low, lower, upper, high = weighted_quantiles(paths, probabilities, [0.05, 0.25, 0.75, 0.95])
    return [*band(times, low, high, colour), *band(times, lower, upper, colour), mean]


def band(times: Sequence[str], bottom: Floats, top: Floats, colour: str) -> list[Trace]:
    quiet = {"showlegend": False, "hoverinfo": "skip"}
    shade = {"fill": "tonexty", "fillcolor": faint(colour, 0.16)}
    return [stairs("", times, bottom, width=0) | quiet, stairs("", times, top, width=0) | quiet | shade]


def state_of_charge(traces: list[Trace], times: Sequence[str] = ()) -> Chart:
    within = {"xaxis": {"range": [times[0], times[-1]]}} if times else {}
    layout = {"yaxis": {"range": [-3, 103]}, "showlegend": True, **within}
    return Chart("State of charge", traces, "%", layout=layout, height_px=220)


def bars(name: str, values: Mapping[str, float], colour: str | None = None, **more: Any) -> Trace:
    marker = {"marker": {"color": colour}} if colour else {}
    return {
        "type": "bar",
        "name": text(name),
        "x": list(map(text, values)),
        "y": numbers(list(values.values())),
        **marker,
        **more,
    }

"""By how much a long step understates the peaks that a tariff bills."""

import numpy as np

from gridkeel.markets.tariff import Tariff
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Recorded, on_span
from gridkeel.timeseries.durations import format_duration
from gridkeel.timeseries.resampling import QUARTER_HOUR_S
from gridkeel.timeseries.timeline import Floats, Span, Timeline


def hidden_peak_notes(site: Site, span: Span) -> list[str]:
    """Return a note if the data is finer than the step, and its net load has higher peaks than the steps show."""
    step_s = site.timeline.step_s
    if "tariff" not in site.markets or step_s == QUARTER_HOUR_S or step_s % QUARTER_HOUR_S:
        return []
    charges = [
        each for each in Tariff.among(site.markets).peak_charges if not each.interval or each.interval.seconds < step_s
    ]
    if not charges:
        return []
    timeline = Timeline(site.timeline.zone_name, QUARTER_HOUR_S)
    fine = timeline.span(*(timeline.step_holding(site.timeline.seconds(step)) for step in (span.start, span.stop)))
    by_step_kw, as_metered_kw = _net_loads_kw(site, span, fine)
    understated = sum(
        sign * float(charge.settle_span(charge.opening_state(timeline, fine.start), net_kw, fine).sum())
        for charge in charges
        for sign, net_kw in ((1, as_metered_kw), (-1, by_step_kw))
    ) * (1 + Tariff.among(site.markets).tax_share)
    if understated < 0.005:
        return []
    return [
        f"The data is finer than the step of {format_duration(step_s)}. By quarter hours, the net load peaks at "
        f"{as_metered_kw.max():,.1f} kW and not {by_step_kw.max():,.1f} kW, and its peak charges are "
        f"{understated:,.2f} {site.currency} higher. Set `step: 15min`, or the `interval` that the tariff meters."
    ]


def _net_loads_kw(site: Site, span: Span, fine: Span) -> tuple[Floats, Floats]:
    """Return the net load by quarter hour: with each step's mean held, and as the data has it."""
    held_kw, metered_kw = np.zeros((2, len(fine)))
    for signal in (each for each in site.signals() if each.sign):
        own_kw, track = (
            np.repeat(site.archive.actual(signal.key, span), len(fine) // len(span)),
            site.archive.tracks[signal.key],
        )
        held_kw += signal.sign * own_kw
        if isinstance(track, Recorded) and (finer := track.quarter_hours):
            known_kw = on_span(finer.start, finer.values, fine)
            own_kw = np.where(np.isnan(known_kw), own_kw, known_kw)
        metered_kw += signal.sign * own_kw
    return held_kw, metered_kw

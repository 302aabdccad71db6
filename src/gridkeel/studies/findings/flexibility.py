"""What the requests of a backtest were worth, to the site and to the grid operator."""

from dataclasses import replace

from gridkeel.markets.flexibility import Flexibility, book
from gridkeel.markets.flexibility.orders import MARKET
from gridkeel.simulation.closed_loop import Run
from gridkeel.studies.backtest import FINDINGS, Backtest, run_policy
from gridkeel.trading.offers.delivery import window_in


@FINDINGS.register(MARKET)
def value_of_flexibility(result: Backtest) -> dict[str, float]:
    """Return the value against a run of the controller with no requests (Antoniadou-Plytaria et al., V-C)."""
    site, run = result.site, result.runs["controller"]
    market = Flexibility.among(site.markets)
    if not market.requests:
        return {}
    unasked = replace(site, markets={**site.markets, MARKET: market.model_copy(update={"requests": []})})
    found = offer_counts(run)
    without = (
        run_policy(unasked, "controller", result.span, valuation=result.valuation) if found["offers_accepted"] else run
    )
    lowered_kw = _lowered_peaks_kw(result, market, without)
    found |= {"value_to_site": without.comparable_cost - run.comparable_cost, "peaks_lowered_kw": lowered_kw}
    if market.operator_value_per_kw is not None:
        found["value_to_operator"] = market.operator_value_per_kw * lowered_kw - found["revenue"] + found["penalties"]
    return found


def offer_counts(run: Run) -> dict[str, float]:
    """An order that is still open at the run's end is accepted, but neither kept nor broken."""
    assert run.state is not None
    orders = book(run.state)
    return {
        "requests": orders.requests,
        "offers_made": orders.offers,
        "offers_accepted": orders.settled_count + len(orders.orders),
        "offers_kept": orders.kept_count,
        "offers_broken": orders.settled_count - orders.kept_count,
        **({"mean_limit_kw": orders.summed_limits_kw / orders.settled_count} if orders.settled_count else {}),
        "revenue": 0.0 - run.costs.get("flexibility", 0.0),
        "penalties": run.costs.get("flexibility_penalty", 0.0),
    }


def _lowered_peaks_kw(result: Backtest, market: Flexibility, without: Run) -> float:
    """Return by how much peaks were lowered in the windows that were sold. Equal windows count once."""
    log, span, lowered_kw = result.runs["controller"].log, result.span, {}
    for request in market.starting(span.timeline, span.start, span.stop):
        window = window_in(span, request)
        if log[f"{MARKET}_offer_kw"][window].any():
            before_kw, after_kw = (
                max((each["grid_kw"][window] * request.sign).max(), 0) for each in (without.log, log)
            )
            lowered_kw[request.start, request.stop, request.sign] = before_kw - after_kw
    return float(sum(lowered_kw.values()))

"""How much capacity can the site sell, at what price, and how surely?"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from numbers import Real

from gridkeel.errors import InputError
from gridkeel.forecast.forecaster import Forecaster
from gridkeel.markets.flexibility.orders import DEFAULT_RELIABILITY, Request
from gridkeel.markets.flexibility.requests import FURTHEST, parse_reliability
from gridkeel.model.settings import LARGEST
from gridkeel.site.coverage import When, data_notes, planning_step
from gridkeel.site.site import Site
from gridkeel.trading.offers.offer import Offer, OfferContext

MOST_PRICES = 100


def offer(
    site: Site,
    at: When,
    start: str | date,
    end: str | date,
    price_per_kw: float,
    *,
    reliability: float | str = DEFAULT_RELIABILITY,
    per_step: bool = False,
    export: bool = False,
    penalty_per_kw: float = 0.0,
    prices: Sequence[float] = (),
) -> Offer:
    """The limit to offer from `start` up to `end`, using only what is known at `at`.

    `reliability` is a probability, or "expected" for the bid at the expected peak. `prices` fills the offer's `curve`.
    `penalty_per_kw` counts in `expected_penalty` and in the lowest price; it does not move the limit.
    """
    try:
        probability = parse_reliability(reliability)
    except ValueError as error:
        raise InputError(f"--reliability {error}") from None
    if len(prices) > MOST_PRICES:
        raise InputError(f"--prices has more than {MOST_PRICES} prices. Give fewer.")
    step, other_prices = planning_step(site, at), sorted({_money("--prices", price) for price in prices})
    money = _money("--price-per-kw", price_per_kw), _money("--penalty-per-kw", penalty_per_kw)
    request = Request("offer", *_window(site, step, start, end), *money, probability, per_step, export)
    context = OfferContext(site, Forecaster(site), site.archive.known_at(step), site.initial_state(step), request.stop)
    made = context.offer(request)
    made.plan.command = made.command()
    made.plan.notes = [*data_notes(site), *made.plan.notes]
    made.curve = [context.offer(replace(request, price_per_kw=price)) for price in other_prices]
    return made


def _money(option: str, amount: object) -> float:
    if isinstance(amount, bool) or not isinstance(amount, Real) or not 0 <= float(amount) <= LARGEST:
        raise InputError(f"{option} must be a number from 0 to {LARGEST:g}, not {amount!r:.40}.")
    return float(amount)


def _window(site: Site, now: int, start: str | date, end: str | date) -> tuple[int, int]:
    """Return the window, widened to whole steps."""
    timeline = site.timeline
    opens, closes = timeline.instant(start, "--from"), timeline.instant(end, "--to")
    first, stop = timeline.step_holding(opens.timestamp()), timeline.step_from(closes.timestamp())
    if closes.timestamp() <= opens.timestamp():
        raise InputError(f"--to {closes.isoformat()} is not after --from {opens.isoformat()}. Give a later --to.")
    if first < now:
        raise InputError(f"--from {opens.isoformat()} is before --at {timeline.iso(now)}. Give a later --from.")
    if stop - now > max(timeline.steps_in(FURTHEST), site.horizon_steps):
        raise InputError(
            f"--to {closes.isoformat()} is more than {FURTHEST.days} days after --at {timeline.iso(now)}. "
            "Give a later --at, or an earlier window."
        )
    return first, stop

"""The sentence with which a backtest's page opens, and the figures of an island, in an owner's words."""

from collections.abc import Mapping

from gridkeel.report.table import number
from gridkeel.site.site import Site
from gridkeel.studies.backtest import CYCLE_CHARGING, Backtest

BASELINES = ("idle", "self_consumption", CYCLE_CHARGING)
DAYS_A_YEAR = 365.25
FEWEST_DAYS_FOR_A_YEAR = 330  # a shorter period lacks a season, so its savings are not scaled up


def is_island(site: Site) -> bool:
    return not any(site.connection_kw)


def money(amount: float, currency: str) -> str:
    return f"{number(amount, 0 if abs(amount) >= 100 else 2)} {currency}"


def per_year(days: float) -> float | None:
    """The factor from a period's money to a year's, where that is honest."""
    return DAYS_A_YEAR / days if days >= FEWEST_DAYS_FOR_A_YEAR else None


def days_of(result: Backtest) -> float:
    return len(result.span) / result.span.timeline.steps_per_day


def policy_words(name: str, site: Site) -> str:
    rule = "load following" if is_island(site) else "the inverter's own rule"
    words = {"controller": "gridkeel", "idle": "no storage", "self_consumption": rule, "perfect": "perfect foresight"}
    words["alone"] = "each member for itself"
    return words.get(name, name.replace("_", " "))


def in_period(days: float) -> str:
    return "a year" if per_year(days) else f"in {days:.3g} day{'s' * (days != 1)}"


def backtest_answer(result: Backtest) -> str:
    """Return what the subject saves: against no storage, and against the best simple rule."""
    site, subject, days = result.site, result.subject, days_of(result)
    factor, costs = per_year(days) or 1.0, {name: run.comparable_operating_cost for name, run in result.runs.items()}
    rules = [name for name in BASELINES[1:] if name in costs and name != subject]
    others = [*(["idle"] if "idle" in costs and subject != "idle" else []), *sorted(rules, key=costs.__getitem__)[:1]]
    who = policy_words(subject, site)
    who = who if subject == "controller" else who.capitalize()
    if not others:
        run = result.runs[subject]
        cost = money((run.cost - run.speculative_cost) * factor, site.currency)
        return f"{who} would have cost {cost} {in_period(days)}."
    clauses, last_verb = list[str](), ""
    for other in others:
        verb, amount = (
            "saved" if costs[other] >= costs[subject] else "lost",
            abs(costs[other] - costs[subject]) * factor,
        )
        parts = [verb * (verb != last_verb), money(amount, site.currency), in_period(days) * (not clauses)]
        clauses.append(f"{' '.join(filter(None, parts))} against {policy_words(other, site)}")
        last_verb = verb
    return f"{who} would have {', and '.join(clauses)}."


def island_figures(
    totals: Mapping[str, float], costs: Mapping[str, float], starts: float, currency: str
) -> list[tuple[str, str]]:
    """Return fuel, starts, lost load and spilled energy. Fuel is in money where no generator states its litres."""
    litres, fuel_cost = totals.get("fuel_litres"), costs.get("fuel", 0.0) + costs.get("generation", 0.0)
    return [
        ("Fuel", money(fuel_cost, currency) if litres is None else f"{number(litres, 0)} litres"),
        ("Starts", number(starts, 0)),
        ("Lost load", f"{number(totals.get('lost_load_kwh', 0.0), 0)} kWh"),
        ("Spilled wind and sun", f"{number(totals.get('spilled_kwh', 0.0), 0)} kWh"),
    ]

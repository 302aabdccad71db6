"""The single numbers by which answers are compared."""

from collections.abc import Mapping
from typing import Any

from gridkeel.studies.batches.question import Answer

_HEADLINES = ("offer_kw", "limit_kw", "delivery_probability", "expected_cost", "objective")
_STRUCTURE = ("version", "scenarios", "costs", "cost_spread", "totals", "command", "assets", "markets", "members")


def main_run(answer: Answer) -> Answer:
    """Return a backtest's figures for the controller, or else for its first policy."""
    return answer["policies"].get("controller") or next(iter(answer["policies"].values()))


def figures_of(answer: Answer) -> dict[str, float]:
    """An answer's single numbers, the headline first."""
    if "policies" not in answer:
        figures = {key: answer.get(key) for key in _HEADLINES} | {"peak_kw": max(0.0, *answer["grid_kw"])}
        figures |= answer["totals"] | {"shortfalls": len(answer["shortfalls"])}
        figures["p90_cost"] = answer["cost_spread"]["total"]["p90"] if answer["scenarios"] > 1 else None
        figures |= {f"{name}_cost": cost for name, cost in answer["costs"].items()}
        rest = {key: value for key, value in answer.items() if key not in _STRUCTURE}
        return _numbers(figures) | _numbers(rest)
    main = main_run(answer)
    figures = {key: main[key] for key in ("cost", "comparable_cost", "share_of_perfect", "peak_kw", "self_sufficiency")}
    for key in ("cost", "comparable_cost"):
        figures |= {f"{name}_policy_{key}": run[key] for name, run in answer["policies"].items() if run is not main}
    shared = {"saving": answer.get("saving")}
    figures |= main["totals"] | {f"{name}_cost": cost for name, cost in main["costs"].items()}
    return _numbers(figures) | _numbers(main["parts"]) | _numbers(answer["findings"]) | _numbers(shared)


def _numbers(block: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    found: dict[str, float] = {}
    for key, value in block.items():
        if isinstance(value, Mapping):
            found |= _numbers(value, f"{prefix}{key}_")
        elif isinstance(value, int | float) and not isinstance(value, bool):
            found[f"{prefix}{key}"] = float(value)
    return found

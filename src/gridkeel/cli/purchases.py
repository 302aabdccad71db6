"""From `--buy` and the flags that follow it to investments."""

import sys
from collections import defaultdict
from collections.abc import Sequence

from gridkeel.errors import InputError, printable
from gridkeel.studies.batches.investment import Investment

_OF_AN_ASSET = ("--cost", "--life", "--upkeep", "--grant")
_EXAMPLE = "like --buy battery --cost capacity_kwh=400 --life 15"


def investments_in(
    flags: Sequence[tuple[str, str]], discount_rate: float, growth_rate: float
) -> list[Investment] | None:
    """Return an investment for each `--buy`. A flag is for the asset that it names, or else the last one before it."""
    assets = [value for flag, value in flags if flag == "--buy"]
    if not assets:
        if any(flag in _OF_AN_ASSET for flag, _ in flags):
            raise InputError(f"--buy, --cost and --life go together, {_EXAMPLE}.")
        for flag in dict(flags).keys() & {"--discount-rate", "--price-growth-rate"}:
            print(f"note: {flag} counts only with --buy.", file=sys.stderr)
        return None
    amounts: dict[tuple[str, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    current, lives = assets[0], [value for flag, value in flags if flag == "--life"]
    for flag, value in flags:
        current = value if flag == "--buy" else current
        if flag in _OF_AN_ASSET:
            named, key, amount = _parts(flag, value, assets)
            for asset in assets if flag == "--life" and len(lives) == 1 and not named else [named or current]:
                if flag == "--life" and amounts[asset, flag].pop(key, None) not in (None, amount):
                    note = f"note: --life is given twice for {asset}. Only the last counts."
                    print(printable(note), file=sys.stderr)
                amounts[asset, flag][key] += amount
    found = []
    for asset in assets:
        costs, life, upkeep, grant = (amounts[asset, flag] for flag in _OF_AN_ASSET)
        if not costs or not life:
            raise InputError(f"--buy {asset}: --buy, --cost and --life go together, in that order, {_EXAMPLE}.")
        fixed_cost = costs.pop("", 0.0)
        found.append(
            Investment(asset, life[""], dict(costs), fixed_cost, discount_rate, upkeep[""], grant[""], growth_rate)
        )
    return found


def _parts(flag: str, value: str, assets: Sequence[str]) -> tuple[str, str, float]:
    """Return the asset, the key and the number of `[ASSET.][KEY=]NUMBER` or `ASSET=NUMBER`."""
    key, _, number = (each.strip() for each in value.rpartition("="))
    named = max((each for each in assets if f"{key}.".startswith(f"{each}.")), key=len, default="")
    key = key[len(named) + 1 :] if named else key
    try:
        if not key or flag == "--cost":
            return named, key, float(number)
    except ValueError:
        pass
    if flag == "--cost":
        raise InputError(f"--cost {value}: is no price. Write it like capacity_kwh=400, or 2000.")
    raise InputError(f"{flag} {value}: is no number. Write it like 15, or with an asset of --buy like {assets[0]}=15.")

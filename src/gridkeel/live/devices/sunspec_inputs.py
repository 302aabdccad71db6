"""Which of a hybrid inverter's DC inputs, in SunSpec model 160, are panels and which are its battery."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gridkeel.live.devices.driver import Garbage

# The standard leaves the names to the maker. The first pattern that fits counts.
_NAMES = {
    "discharge": re.compile(r"dis.?cha|dsch|dchg|entlad", re.IGNORECASE),
    "charge": re.compile(r"stcha|charg|chrg|chg|laden|ladung", re.IGNORECASE),
    "battery": re.compile(r"bat|stor|akku|speicher", re.IGNORECASE),
}


class DcPowers(NamedTuple):
    pv_w: float
    battery_w: float | None  # positive when it gives; None if the inputs, which have no sign, do not say which way


def dc_powers(
    inputs: Sequence[tuple[str, float]], pv_inputs: Sequence[int] | None, *, ends_in_battery: bool
) -> DcPowers | None:
    """Return the powers from each input's name and watts, or None if nothing marks any as a battery or as panels.

    With `ends_in_battery`, the last two are charging and discharging unless the names say otherwise.
    """
    kinds = [next((kind for kind, names in _NAMES.items() if names.search(name)), "pv") for name, _ in inputs]
    if set(kinds) == {"pv"} and ends_in_battery and len(inputs) > 3:
        kinds[-2:] = "charge", "discharge"
    if pv_inputs:
        if max(pv_inputs) > len(inputs):
            raise Garbage(f"It has {len(inputs)} DC inputs, and `pv_inputs` names number {max(pv_inputs)}.")
        others = ["other" if kind == "pv" else kind for kind in kinds]
        kinds = ["pv" if number in pv_inputs else kind for number, kind in enumerate(others, 1)]
    elif set(kinds) <= {"pv"}:
        return None
    total_w = {kind: sum(w for each, (_, w) in zip(kinds, inputs, strict=True) if each == kind) for kind in kinds}
    has_both_ways = {"charge", "discharge"} <= total_w.keys()
    return DcPowers(total_w.get("pv", 0.0), total_w["discharge"] - total_w["charge"] if has_both_ways else None)

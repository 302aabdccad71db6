"""Reactive power in SunSpec: in var in model 704, or as a share of the most in model 123."""

from collections.abc import Mapping

from gridkeel.live.devices.driver import Disobeys
from gridkeel.live.devices.sunspec_models import Block, Model

_IN_VAR, _OF_THE_MOST = 4, 2  # VarSetMod, VArPct_Mod
_SWITCHES = {704: "VarSetEna", 123: "VArPct_Ena"}


class SunspecReactive:
    def __init__(self, revert_s: float) -> None:
        self._revert_s = revert_s
        self._found: dict[str, float] = {}  # what each point held before it was first written
        self._model_id: int | None = None

    async def write(self, models: Mapping[int, Model], given_var: float) -> None:
        """Write the timer first and the enabling step last. SunSpec counts what the inverter gives as positive."""
        block, points = await self._points(models, given_var)
        points[_SWITCHES[block.model.id]] = 1
        held = {name: value for name in points if (value := block.get(name)) is not None}
        self._model_id, self._found = block.model.id, held | self._found
        await block.put(*({name: value} for name, value in points.items()))

    async def hand_back(self, models: Mapping[int, Model]) -> None:
        """Turn it off, put back what was found, and only then turn on what was on."""
        if self._model_id and self._model_id in models:
            block, switch = await models[self._model_id].read(), _SWITCHES[self._model_id]
            steps = [
                {name: value} for name, value in self._found.items() if name != switch and block.get(name) != value
            ]
            await block.put({switch: 0})
            await block.put(*steps, *([{switch: 1}] if self._found.get(switch) else []))
        self._model_id, self._found = None, {}

    async def _points(self, models: Mapping[int, Model], given_var: float) -> tuple[Block, dict[str, float]]:
        if 704 in models and (block := await models[704].read()).implements("VarSet"):
            timer = _implemented(block, VarSetRvrtTms=self._revert_s, VarSetEnaRvrt=0)
            return block, timer | {"VarSetMod": _IN_VAR, "VarSet": given_var}
        if 123 in models and 121 in models and (block := await models[123].read()).implements("VArMaxPct"):
            limits = await models[121].read()
            if most_var := abs((given_var < 0 and limits.get("VArMaxQ4")) or limits.get("VArMaxQ1") or 0):
                percent = 100 * min(max(given_var / most_var, -1), 1)
                timer = _implemented(block, VArPct_RvrtTms=self._revert_s)
                return block, timer | {"VArPct_Mod": _OF_THE_MOST, "VArMaxPct": percent}
        raise Disobeys("It has no SunSpec model 704, or 121 and 123, for that. Remove it from `max_reactive_kvar`.")


def _implemented(block: Block, **points: float) -> dict[str, float]:
    return {name: value for name, value in points.items() if block.get(name) is not None}

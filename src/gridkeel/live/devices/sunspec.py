"""SunSpec meters, inverters and batteries."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from gridkeel.live.devices.contract import ModeCommand
from gridkeel.live.devices.driver import DeviceSample, Disobeys, Driver, Fault, Garbage
from gridkeel.live.devices.modbus import ModbusUnit
from gridkeel.live.devices.sunspec_inputs import DcPowers, dc_powers
from gridkeel.live.devices.sunspec_models import Block, Model, scan
from gridkeel.live.devices.sunspec_reactive import SunspecReactive
from gridkeel.model.devices.modbus import SunspecBattery, SunspecInverter, SunspecMeter

Controls = Mapping[int, tuple[str, str]]

_METERS = (201, 202, 203, 204, 211, 212, 213, 214)
_INVERTERS = (701, 101, 102, 103, 111, 112, 113)
_CHARGE_STATES = {713: "SoC", 124: "ChaState", 802: "SoC"}
_LIMIT_SWITCHES = {704: "WMaxLimPctEna", 123: "WMaxLim_Ena"}
_RATINGS = {702: "WMax", 121: "WMax", 120: "WRtg"}
_DC_INPUTS = 160


class _Sunspec(Driver):
    def __init__(self, unit: ModbusUnit) -> None:
        self._unit, self._maker = unit, ""
        self._models: dict[int, Model] = {}
        self._knows_map = False
        self.about = f"SunSpec at {unit}"

    async def read(self) -> DeviceSample:
        try:
            if not self._knows_map:
                await self._discover()
            return DeviceSample(await self._values(), time.monotonic())
        except Fault:
            self._knows_map = False  # it may come back with other firmware, and another map
            raise

    async def _discover(self) -> None:
        self._models = await scan(self._unit)
        common = await self._first([1], "the maker's name").read()
        self._maker = common.text("Mn")
        self.about = f"{self._maker} {common.text('Md')} at {self._unit}, models {' '.join(map(str, self._models))}"
        await self._find_control()
        self._knows_map = True

    async def _find_control(self) -> None:
        pass

    async def _values(self) -> dict[str, float]:
        raise NotImplementedError

    def _first(self, ids: Iterable[int], purpose: str) -> Model:
        for model_id in ids:
            if model_id in self._models:
                return self._models[model_id]
        raise Garbage(f"It has no SunSpec model for {purpose}, only {sorted(self._models)}. Check its type and unit.")

    async def _generated_w(self) -> float:
        return (await self._first(_INVERTERS, "an inverter's power").read())["W"]

    async def _own_battery_w(self) -> float | None:
        """What the battery gives, if it has a model of its own."""
        return (await self._models[802].read()).get("W") if 802 in self._models else None

    async def _dc_inputs(self, pv_inputs: Sequence[int] | None) -> DcPowers | None:
        """What the panels and the battery give, if the inputs of a hybrid can be told apart."""
        if _DC_INPUTS not in self._models:
            if pv_inputs:
                raise Garbage("It has no SunSpec model 160, which `pv_inputs` counts in. Remove that key.")
            return None
        inputs = [
            (each.text("IDStr"), each.get("DCW") or 0.0) for each in (await self._models[_DC_INPUTS].read()).repeats()
        ]
        found = dc_powers(inputs, pv_inputs, ends_in_battery=self._maker.startswith("Fronius") and 124 in self._models)
        if found is None and 124 in self._models and 802 not in self._models and len(inputs) > 1:
            names = ", ".join(f"{number} ({name})" for number, (name, _) in enumerate(inputs, 1))
            self.doubt = f"has storage, and the DC inputs {names}. If any are panels, list them in `pv_inputs`."
        return found


class MeterDriver(_Sunspec):
    def __init__(self, unit: ModbusUnit, settings: SunspecMeter) -> None:
        super().__init__(unit)
        self._invert = settings.invert

    async def _values(self) -> dict[str, float]:
        power_w = (await self._first(_METERS, "a meter").read())["W"]
        invert = self._maker.lower().startswith("solaredge") if self._invert is None else self._invert
        return {"power_kw": (-power_w if invert else power_w) / 1000}


class _Controlled(_Sunspec):
    """A device that is commanded through the first of `_CONTROLS` that it implements."""

    _CONTROLS: ClassVar[Controls]  # by model: the command's point, and its revert timer's

    def __init__(self, unit: ModbusUnit, settings: SunspecInverter | SunspecBattery) -> None:
        super().__init__(unit)
        self._revert_s = settings.revert_after.total_seconds()
        self._reactive, self._var_per_kvar = (
            SunspecReactive(self._revert_s),
            1000 if settings.invert_reactive else -1000,
        )
        self._control: Model | None = None
        self._takes_modes = False

    async def _find_control(self) -> None:
        for model_id, (command, timer) in self._CONTROLS.items():
            if model_id not in self._models or (self._takes_modes and model_id != 124):
                continue
            if (block := await self._models[model_id].read()).implements(command):
                self._control, self.falls_back = block.model, block.get(timer) is not None
                return
        self._control, self.falls_back = None, False

    async def write_reactive(self, reactive_kvar: float) -> None:
        await self._reactive.write(self._models, reactive_kvar * self._var_per_kvar)

    async def hand_back_reactive(self) -> None:
        await self._reactive.hand_back(self._models)

    async def _controls(self) -> Block:
        if self._control is None:
            wanted = "124" if self._takes_modes else " or ".join(map(str, self._CONTROLS))
            raise Disobeys(
                f"It has no SunSpec model {wanted} to take commands. Set `read_only`, or use `type: modbus`."
            )
        return await self._control.read()

    async def _command(self, block: Block, *steps: Mapping[str, float]) -> None:
        """Write a command: the timer first and the enabling step last, so that none is ever in force without it."""
        timer = [{self._CONTROLS[block.model.id][1]: self._revert_s}] if self.falls_back else []
        await self._put(block, *timer, *steps)

    async def _put(self, block: Block, *steps: Mapping[str, float]) -> None:
        """Write steps, and note what each point held before it was first written."""
        held = {name: value for step in steps for name in step if (value := block.get(name)) is not None}
        self.found = {**held, **self.found}
        await block.put(*steps)

    async def _restore(self, block: Block, enable: str, **instead: float) -> None:
        """Put back what was found. A control that was off is turned off first, and one that was on is enabled last."""
        found = {**self.found, **instead}
        switch = [{enable: found.pop(enable)}] if enable in found else []
        # Both in one write, since they must not cross.
        rates: dict[str, float] = {name: found.pop(name) for name in ("OutWRte", "InWRte") if name in found}
        steps = [{name: value} for name, value in found.items()] + [rates]
        steps = [step for step in steps if any(block.get(name) != value for name, value in step.items())]
        await block.put(*([*steps, *switch] if switch and switch[0][enable] else [*switch, *steps]))
        self.found = {}


def _if_implemented(block: Block, name: str, value: float) -> list[dict[str, float]]:
    return [] if block.get(name) is None else [{name: value}]


class InverterDriver(_Controlled):
    """A PV inverter. A command is a limit on its output, as a share of its rating."""

    means = "limit"
    _CONTROLS: ClassVar[Controls] = {
        704: ("WMaxLimPct", "WMaxLimPctRvrtTms"),
        123: ("WMaxLimPct", "WMaxLimPct_RvrtTms"),
    }

    def __init__(self, unit: ModbusUnit, settings: SunspecInverter) -> None:
        super().__init__(unit, settings)
        self._settings = settings
        self._ours: list[float] = []  # the last limits written, of which the latest may not have arrived

    async def _values(self) -> dict[str, float]:
        if inputs := await self._dc_inputs(self._settings.pv_inputs):
            generated_w = inputs.pv_w
        else:  # some inverters give no value while they sleep
            inverter_w = (await self._first(_INVERTERS, "an inverter's power").read()).get("W") or 0.0
            battery_w = await self._own_battery_w()
            generated_w = inverter_w if battery_w is None else max(inverter_w - battery_w, 0.0)
        return {"power_kw": (generated_w if self._settings.invert else -generated_w) / 1000}

    async def write(self, power_kw: float) -> None:
        block = await self._controls()
        most_percent = self._others_percent(block)
        percent = min(max(-power_kw * 100_000 / await self._rating_w(), 0), most_percent)
        limit = {"WMaxLimPct": percent}
        self._ours = [*self._ours[-1:], percent]
        if self._enables_in_flash(block):
            await self._put(block, limit)
        elif most_percent < 100:  # a timer that ran out would lift their limit with ours
            await self._put(block, limit, {_LIMIT_SWITCHES[block.model.id]: 1})
        elif block.model.id == 704:
            await self._command(block, *_if_implemented(block, "WMaxLimPctEnaRvrt", 0), limit, {"WMaxLimPctEna": 1})
        else:
            await self._command(block, limit, {"WMaxLim_Ena": 1})

    async def hand_back(self) -> None:
        if self._control and self.found:
            self._others_percent(block := await self._controls())
            await self._restore(block, _LIMIT_SWITCHES[block.model.id])
            self._ours = []

    def _others_percent(self, block: Block) -> float:
        """Return the limit of the installer or the grid operator, which they may set at any time. Ours stays below."""
        switch, percent = _LIMIT_SWITCHES[block.model.id], block.get("WMaxLimPct")
        is_ours = percent is None or (
            any(abs(percent - each) <= 1 for each in self._ours) if self._ours else self.found
        )
        if percent is not None and block.get(switch) == 1 and not is_ours:
            self.found = {**self.found, "WMaxLimPct": percent} | ({} if self._enables_in_flash(block) else {switch: 1})
        return self.found.get("WMaxLimPct", 100.0) if self.found.get(switch, 1) else 100.0

    def _enables_in_flash(self, block: Block) -> bool:
        """SMA forbids cyclic writes to all but the limit itself, so that is left enabled."""
        return self._maker.startswith("SMA") and block.model.id == 123 and block.get("WMaxLim_Ena") == 1

    async def _rating_w(self) -> float:
        for model_id, name in _RATINGS.items():
            if model_id in self._models and (rating_w := (await self._models[model_id].read()).get(name)):
                return rating_w
        if self._settings.max_kw is None:
            raise Disobeys("It does not report its rating, of which a limit is a share. Give the device's `max_kw`.")
        return self._settings.max_kw * 1000


class BatteryDriver(_Controlled):
    """Takes a set-point in model 704. Model 124 has only limits: those on charge and discharge are made to meet."""

    _CONTROLS: ClassVar[Controls] = {704: ("WSet", "WSetRvrtTms"), 124: ("OutWRte", "InOutWRte_RvrtTms")}
    _DISCHARGE_LIMIT, _BOTH_LIMITS = 0b10, 0b11

    def __init__(self, unit: ModbusUnit, settings: SunspecBattery) -> None:
        super().__init__(unit, settings)
        self._settings, self._takes_modes = settings, settings.modes is not None

    async def _values(self) -> dict[str, float]:
        storage = await self._first(_CHARGE_STATES, "a state of charge").read()
        given_w = await self._given_w()
        return {
            "power_kw": (given_w if self._settings.invert else -given_w) / 1000,
            "soc": storage[_CHARGE_STATES[storage.model.id]] / 100,
        }

    async def _given_w(self) -> float:
        inputs = await self._dc_inputs(self._settings.pv_inputs)
        if inputs and inputs.battery_w is not None:
            return inputs.battery_w
        if (own_w := await self._own_battery_w()) is not None:
            return own_w
        return await self._generated_w() - (inputs.pv_w if inputs else 0.0)

    async def write(self, power_kw: float) -> None:
        block = await self._controls()
        if block.model.id == 704:
            setpoint = {"WSetMod": 1, "WSet": power_kw * (1000 if self._settings.invert_setpoint else -1000)}
            await self._command(block, *_if_implemented(block, "WSetEnaRvrt", 0), setpoint, {"WSetEna": 1})
            return
        await self._limit(block, power_kw, self._BOTH_LIMITS)

    async def set_mode(self, command: ModeCommand) -> None:
        """In model 124, `hold` and `charge` limit only discharging, so that PV may charge on top."""
        block = await self._controls()
        if command.mode != "auto":
            limits = self._BOTH_LIMITS if command.mode == "discharge" else self._DISCHARGE_LIMIT
            await self._limit(block, 0.0 if command.mode == "hold" else command.power_kw, limits)
        elif block.get("StorCtl_Mod") != 0:
            await self.hand_back()

    async def _limit(self, block: Block, power_kw: float, limits: int) -> None:
        if not block["WChaMax"]:
            raise Disobeys("It reports a highest charging power of 0. Is its battery connected?")
        percent = 100 * min(max(power_kw * 1000 / block["WChaMax"], -1), 1)
        steps: list[Mapping[str, float]] = [
            {"OutWRte": -percent, "InWRte": percent if limits == self._BOTH_LIMITS else 100},
            {"StorCtl_Mod": limits},
        ]
        if power_kw > 0 and block.get("ChaGriSet") == 0:
            steps.insert(0, {"ChaGriSet": 1})
        await self._command(block, *steps)

    async def hand_back(self) -> None:
        if self._control is None:
            return
        block = await self._controls()
        found = self.found.get if self.found else block.get
        # A forced power is no installer's setting, but what a killed run has left.
        if block.model.id == 704:
            if self.found or found("WSetEna"):
                await self._restore(block, "WSetEna", WSetEna=0)
        elif found("StorCtl_Mod") and min(found("OutWRte") or 0, found("InWRte") or 0) <= 0:
            await self._restore(block, "StorCtl_Mod", StorCtl_Mod=0, OutWRte=100, InWRte=100)
        else:
            await self._restore(block, "StorCtl_Mod")

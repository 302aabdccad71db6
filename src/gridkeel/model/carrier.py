"""What the assets on a carrier with no grid, heat or hydrogen, need to know of each other in a plan."""

from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

from gridkeel.lp import Expr, Numbers, Operand

# Energy for later is worth a little less than energy now, or storages would be filled for no gain.
_LATER = 0.9


class ConversionValue(NamedTuple):
    """What one asset makes of a kWh of the carrier, or spends on one: electricity, and money."""

    electric_kwh: float
    money: float = 0.0


@dataclass
class Carrier:
    """Heat or hydrogen in a plan. Energies are sums over its storage, at the start and at the end of each step."""

    dumped_kw: Operand = 0.0
    stored_kwh: tuple[Operand, Operand] = (0.0, 0.0)
    room_kwh: tuple[Operand, Operand] = (0.0, 0.0)
    terminal_kwh: list[Expr] = field(default_factory=list)  # at the horizon's end, where that is to be valued
    first_kwh: dict[str, Expr] = field(default_factory=dict)  # by storage: the variable of its starting energy
    seasonal_price: float | None = None  # of a kWh that a seasonal storage gives, at its present level
    conversion_values: list[ConversionValue] = field(default_factory=list)

    def add_storage(self, stored_kwh: tuple[Operand, Operand], room_kwh: tuple[Operand, Operand]) -> None:
        self.stored_kwh = (stored_kwh[0] + self.stored_kwh[0], stored_kwh[1] + self.stored_kwh[1])
        self.room_kwh = (room_kwh[0] + self.room_kwh[0], room_kwh[1] + self.room_kwh[1])

    def stored(self, electric_per_kwh: Numbers) -> tuple[Operand, Operand]:
        """What the storages hold, as the electric energy of an asset that converts it."""
        return self.stored_kwh[0] * electric_per_kwh, self.stored_kwh[1] * electric_per_kwh

    def room(self, electric_per_kwh: Numbers) -> tuple[Operand, Operand]:
        return self.room_kwh[0] * electric_per_kwh, self.room_kwh[1] * electric_per_kwh

    def terminal_price(self, electricity_per_kwh: float) -> float:
        """What a kWh left over is worth: the middle of what the assets spend on one, or make of one."""
        if self.seasonal_price is not None:
            return self.seasonal_price
        prices = [worth.electric_kwh * electricity_per_kwh + worth.money for worth in self.conversion_values]
        return _LATER * max(median_low(prices or [0.0]), 0.01 * electricity_per_kwh)

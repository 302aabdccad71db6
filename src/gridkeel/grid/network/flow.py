"""A feeder's AC power flow, for many cases at once and fast enough to run inside a plan."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridkeel.timeseries.timeline import Floats, Ints

Complexes = NDArray[np.complex128]
_MOST_ITERATIONS = 80
_SETTLED_PU = 1e-10
_NUDGE_KW = 0.01


class Linearised(NamedTuple):
    """The quantities at some powers, and their slopes: quantities × connections."""

    power_kva: Complexes
    values: Floats
    per_kw: Floats
    per_kvar: Floats


@dataclass(frozen=True, eq=False)
class Feeder:
    """A feeder's AC model: with the powers S that buses take, voltages are the fixed point of V = V₀ − Z conj(S / V).

    Its quantities, all in percent, are the buses' voltages, then the loading of lines and transformers at each end.
    """

    net_json: str
    buses: Ints  # pandapower's index of each connection's bus
    open_pu: Complexes  # V₀, at the buses that take power
    impedance: Complexes  # Z among those, for powers in kVA
    background_kva: Complexes
    connected: Floats  # those buses × connections
    open_phasors: Complexes  # the quantities, as phasors, with no power taken
    transfer: Complexes  # their fall for each current taken
    kinds: NDArray[Any]  # of each quantity: voltage, line or transformer

    def flow(self, power_kva: Complexes) -> Floats:
        """Return quantities × cases for connections × cases. NaN where the feeder cannot carry the power at all."""
        taken_kva = self.connected @ power_kva + self.background_kva[:, None]
        voltage = np.repeat(self.open_pu[:, None], taken_kva.shape[1], axis=1)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                current = np.conj(taken_kva / voltage)
                voltage, before = self.open_pu[:, None] - self.impedance @ current, voltage
                settled = np.abs(voltage - before).max(axis=0) < _SETTLED_PU
                if settled.all():
                    break
            return np.where(settled, np.abs(self.open_phasors[:, None] - self.transfer @ current), np.nan)

    def linearised(self, power_kva: Complexes) -> Linearised:
        """Return the linearisation at one case, or where the feeder cannot carry that, at a share of it."""
        count = len(power_kva)
        nudges = np.hstack([np.zeros((count, 1)), np.eye(count), 1j * np.eye(count)]) * _NUDGE_KW
        for _ in range(60):
            values = self.flow(power_kva[:, None] + nudges)
            if not np.isnan(values).any():
                break
            power_kva = power_kva / 2
        slopes = (values[:, 1:] - values[:, :1]) / _NUDGE_KW
        return Linearised(power_kva, values[:, 0], slopes[:, :count], slopes[:, count:])

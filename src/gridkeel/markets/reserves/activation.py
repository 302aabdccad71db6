"""How much of a reserve is called: from a series, from the frequency, or from a seeded model."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridkeel.errors import InputError
from gridkeel.timeseries.timeline import Floats

_CHUNK_STEPS = 1024
_PLAUSIBLE_HZ = 5.0


@dataclass(frozen=True)
class CallModel:
    """Random calls: each step has one with a probability, uniform up to `depth`; either way, if symmetric.

    With a probability and a depth of 1 it is the uniform model of Firoozi, Khajeh and Laaksonen.
    """

    probability: float
    depth: float
    is_symmetric: bool
    seed: tuple[int, ...]

    @property
    def mean(self) -> float:
        """The expected size of a call, in whichever direction."""
        return self.probability * self.depth / 2

    def draw(self, shape: tuple[int, ...], *key: int) -> Floats:
        is_called, size = np.random.default_rng([*self.seed, *key]).random((2, *shape))
        return (is_called < self.probability) * self.depth * (2 * size - 1 if self.is_symmetric else size)

    def over(self, start: int, stop: int) -> Floats:
        """What happens: a step has the same value whichever period it is part of."""
        first, last = start // _CHUNK_STEPS, (stop - 1) // _CHUNK_STEPS
        shares = np.concatenate([_chunk(self, chunk) for chunk in range(first, last + 1)])
        return shares[start - first * _CHUNK_STEPS : stop - first * _CHUNK_STEPS]


@lru_cache(maxsize=64)
def _chunk(calls: CallModel, chunk: int) -> Floats:
    return calls.draw((_CHUNK_STEPS,), 0, chunk)


@dataclass(frozen=True)
class Droop:
    """The share called at a frequency: linear between two distances from the nominal one, and positive below it."""

    nominal_hz: float
    starts_hz: float
    full_hz: float
    direction: str

    def __call__(self, frequency_hz: Floats) -> Floats:
        low_hz = self.nominal_hz - frequency_hz
        if (is_odd := np.abs(low_hz) > _PLAUSIBLE_HZ).any():
            raise InputError(
                f"frequency_hz holds {frequency_hz[is_odd][0]:g}, far from {self.nominal_hz:g} Hz. Remove such "
                "values, or check `unit`, `add` and `nominal_hz`."
            )
        beyond_hz = np.round(np.abs(low_hz) - self.starts_hz, 9)
        width_hz = self.full_hz - self.starts_hz
        share: Floats = np.sign(low_hz) * (np.clip(beyond_hz / width_hz, 0, 1) if width_hz else 1.0 * (beyond_hz >= 0))
        return share if self.direction == "symmetric" else np.maximum(share if self.direction == "up" else -share, 0)

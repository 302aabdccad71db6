"""The search for the best design, in few backtests.

Differential evolution (Storn and Price) finds the best design of the quick estimate. Backtests around it show by how
much that estimate errs, radial basis functions interpolate the error, and the corrected estimate proposes the next
backtests within a trust region (Alexandrov et al., "A trust-region framework for managing the use of approximation
models in optimization").
"""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np

from gridkeel.studies.sizing.designs import Design, DesignSpace, Operation, PriceFactors
from gridkeel.studies.sizing.screening import RULE, Screening
from gridkeel.studies.sizing.trials import Trial, Trials
from gridkeel.timeseries.timeline import Floats

_WORTH_A_BACKTEST = 2e-4  # a gain, as a share of the cost
_WORTH_A_NEARER_LOOK = 5e-3  # an error of the estimate, likewise
_RADII = (0.3, 0.1, 0.03)  # as shares of each size
_EDGE = 0.05  # of a range: so much is added at both its ends, so that the very ends are tried
_LOAD_FACTORS = (0.25, 4.0)


class Search:
    """`tried` holds every backtest so far, and `best` is the cheapest that keeps the limit on lost load."""

    def __init__(self, space: DesignSpace, screening: Screening, trials: Trials, policy: str, most_runs: int) -> None:
        self.space, self._screening, self._trials, self._policy = space, screening, trials, policy
        self._most_runs, self.is_cut_short = most_runs, False
        self.tried: dict[Design, Operation] = {}
        self._is_free = space.most > space.least
        self._scale = np.ones(len(space.names))
        self._error: Callable[[Floats], Floats] = lambda designs: np.zeros(len(designs))

    @property
    def best(self) -> Design:
        return min(self.tried, key=lambda it: (self.space.excess(self.tried[it]), self.cost(it)))

    def cost(self, design: Design) -> float:
        return float(self.space.cost(design, self.tried[design]))

    def run(self) -> None:
        space = self.space
        first = self.least_estimate(space.least, space.most)
        self._scale_to(first)
        self._try([first])
        if self._is_exact(first):
            return
        if (space.is_listed | ~self._is_free).all() and np.prod(space.most - space.least + 1) <= self._most_runs:
            self._try(product(*(np.arange(a, b + 0.5).tolist() for a, b in zip(space.least, space.most, strict=True))))
            return
        radius, *nearer = _RADII
        self._try(self._around(first, radius))
        reach = 3 * radius
        while not self.is_cut_short:
            before = self.best
            if self._try(self._proposals(reach)):
                reach = max(reach / 2, radius) if self.best == before else min(reach * 1.5, 10.0)
            elif nearer:  # the estimate sees no gain: check it nearer to the best
                radius = nearer.pop(0)
                self._scale_to(before)
                if self._surprise(self._around(before, radius)) < _WORTH_A_NEARER_LOOK:
                    nearer.clear()
            else:
                break

    def _scale_to(self, design: Design) -> None:
        """Measure distances by a design's own sizes, and from one product to the next."""
        space = self.space
        usual = np.where(np.array(design) > 0, np.maximum(design, (space.most - space.least) / 100), space.most / 2)
        self._scale = np.where(space.is_listed, 1 / _RADII[0], np.maximum(usual, 1e-9))
        if self.tried:
            self._fit()

    def _surprise(self, designs: list[Design]) -> float:
        """Backtest some designs, and return the estimate's greatest error on them, as a share of the best cost."""
        expected = dict(zip(designs, self.estimate(np.array(designs)), strict=True))
        self._try(designs)
        errors = [abs(self.cost(design) - cost) for design, cost in expected.items() if design in self.tried]
        return max(errors, default=0.0) / self._stake()

    def _stake(self) -> float:
        """Return the best cost, or less where the sizes change only a small part of it, as on a large site."""
        return min(abs(self.cost(self.best)), 10 * float(np.ptp([self.cost(each) for each in self.tried]))) + 1.0

    def estimate(self, designs: Floats, factors: PriceFactors | None = None, load_factor: float = 1.0) -> Floats:
        """Return the net present cost of the quick estimate, corrected by the backtests so far."""
        operation = self._screening.operation(designs, load_factor)
        return self.space.cost(designs, operation, factors) + self._error(designs) * (factors or PriceFactors()).running

    def excess(self, designs: Floats, load_factor: float) -> Floats:
        """Return the quick estimate of the share of load that is lost beyond the limit."""
        if self.space.terms.max_lost_load_share is None:
            return np.zeros(len(designs))
        return self.space.excess(self._screening.operation(designs, load_factor))

    def least_estimate(
        self,
        least: Floats,
        most: Floats,
        margin: float = 1.0,
        factors: PriceFactors | None = None,
        load_factor: float = 1.0,
    ) -> Design:
        """Return the best design in a box, of those that keep the limit on lost load at `margin` times the load."""
        from scipy.optimize import differential_evolution

        space, is_free = self.space, most > least
        scale = float(np.abs(self.estimate(space.nearest(np.array([least, most])))).max()) + 1.0

        def designs_at(points: Floats) -> Floats:
            designs = np.tile(least, (len(points), 1))
            designs[:, is_free] = points
            return space.nearest(np.clip(designs, least, most))

        def penalised(points: Floats) -> Floats:
            designs = designs_at(points.T)
            excess = self.excess(designs, margin * load_factor)
            return self.estimate(designs, factors, load_factor) + (excess > 0) * scale * (2 + 100 * excess**0.5)

        if not is_free.any():
            return tuple(least.tolist())
        edge = np.where(space.is_listed, 0.5, _EDGE * (most - least))
        bounds = list(zip((least - edge)[is_free], (most + edge)[is_free], strict=True))
        options = {"maxiter": 200, "tol": 1e-5, "polish": False, "updating": "deferred"}
        found = differential_evolution(
            penalised, bounds, popsize=max(12, 32 // len(bounds)), vectorized=True, seed=0, **options
        )
        return tuple(designs_at(found.x[None])[0].tolist())

    def margins(self, designs: Iterable[Design]) -> list[float]:
        """Return for each design the greatest multiple of the load at which the quick estimate keeps the limit."""
        found = []
        for design in designs:
            low, high = _LOAD_FACTORS
            while high - low > 1e-4:
                middle = (low + high) / 2
                low, high = (low, middle) if self.excess(np.array([design]), middle)[0] else (middle, high)
            found.append(low)
        return found

    def _is_exact(self, design: Design) -> bool:
        """Return whether the quick estimate is the policy itself, so that there is nothing to correct."""
        error = abs(self._error(np.array([design]))[0]) / (abs(self.cost(design)) + 1.0)
        is_same = self._policy == RULE and self._screening.is_complete and error < 1e-6
        return not self._is_free.any() or (is_same and not self.space.excess(self.tried[design]))

    def _around(self, design: Design, radius: float) -> list[Design]:
        """Return two neighbours along each size. At a limit, both lie on the other side."""
        found = []
        for index in np.flatnonzero(self._is_free):
            step = np.eye(len(design))[index] * radius * self._scale
            step = np.ceil(step - 1e-6) if self.space.is_listed[index] else step
            points = self.space.nearest(np.array([design + step * times for times in (1, -1, 2, -2)]))
            found += [each for each in dict.fromkeys(map(tuple, points.tolist())) if each != design][:2]
        return found

    def _proposals(self, reach: float) -> list[Design]:
        """Return the designs near the best that promise a gain: a bold one, and a cautious one."""
        space, best = self.space, self.best
        is_kept, found = not space.excess(self.tried[best]), list[Design]()
        for share, margin in zip((1.0, 0.4), self._next_margins(), strict=True):
            width = (reach * share if is_kept else 1e9) * self._scale
            width = np.where(space.is_listed, np.ceil(width), width)
            design = self.least_estimate(
                np.maximum(best - width, space.least), np.minimum(best + width, space.most), margin
            )
            gain = self.cost(best) - self.estimate(np.array([design]))[0]
            is_new = all(np.abs(np.subtract(design, other) / self._scale).max() > 0.02 for other in found)
            if is_new and (gain > _WORTH_A_BACKTEST * self._stake() or not is_kept):
                found.append(design)
        return found

    def _next_margins(self) -> tuple[float, float]:
        """Return a bold and a cautious margin, between those at which backtests broke and kept the limit.

        A policy may need more capacity than the rule or less, and one that loses no load does not show how much less.
        """
        if self.space.terms.max_lost_load_share is None:
            return 1.0, 1.0
        best, broke = self.best, [design for design, each in self.tried.items() if self.space.excess(each)]
        if best in broke:
            highest = max(self.margins(broke))
            return highest * 1.05, highest * 1.25
        (kept,) = self.margins([best])
        lower = max((each for each in self.margins(broke) if each < kept), default=kept * 0.7)
        return (kept + lower) / 2, kept - (kept - lower) / 8

    def _try(self, designs: Iterable[Design]) -> bool:
        """Backtest the designs that are new, as far as runs are left. Return whether there were any."""
        new = [each for each in dict.fromkeys(designs) if each not in self.tried]
        allowed = new[: self._most_runs - len(self.tried)]
        self.is_cut_short |= len(allowed) < len(new)
        self.tried |= zip(allowed, self._trials.run([Trial(each, self._policy) for each in allowed]), strict=True)
        self._fit()
        return bool(allowed)

    def _fit(self) -> None:
        from scipy.interpolate import RBFInterpolator

        designs = np.array(list(self.tried))
        errors = [self.cost(each) for each in self.tried] - self.space.cost(designs, self._screening.operation(designs))
        varies = np.ptp(designs, axis=0) > 0
        points = (designs / self._scale)[:, varies]
        if not varies.any() or np.linalg.matrix_rank(points - points[0]) < varies.sum():
            self._error = lambda designs: np.full(len(designs), errors[0])
            return
        # A little smoothing, since a controller's cost jumps about from one design to its neighbour.
        fitted = RBFInterpolator(points, errors, kernel="cubic", degree=1, smoothing=1e-5)
        self._error = lambda designs: fitted((designs / self._scale)[:, varies])

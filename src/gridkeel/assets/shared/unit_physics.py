"""What equal on/off units can do in one step of the plant."""

from dataclasses import dataclass
from typing import NamedTuple

LONG_S = 10**10  # on or off for longer than any least time
CLOSE_KW = 1e-6


@dataclass(frozen=True)
class UnitState:
    """One unit after a step."""

    is_on: bool
    output_kw: float
    since_s: int = LONG_S  # how long it has been on, or off


@dataclass(frozen=True)
class UnitsState:
    """The state of an asset's units, and what a rule ordered for this step alone."""

    machines: tuple[UnitState, ...]
    ordered_on: int = 0
    ordered_kw: tuple[float, ...] = ()  # by unit, where the plan tells them apart
    holding_cost_per_hour: float = 0.0  # of the reserves that the plan keeps on them

    @property
    def on(self) -> int:
        return sum(machine.is_on for machine in self.machines)

    @property
    def output_kw(self) -> float:
        return sum(machine.output_kw for machine in self.machines)


class UnitLimits(NamedTuple):
    """The limits of one unit, for one length of step. No move is larger than `max_kw`."""

    min_kw: float
    max_kw: float
    rise_kw: float
    fall_kw: float
    start_kw: float  # the most in its first step
    stop_kw: float  # the most in its last step
    min_up_s: float
    min_down_s: float

    def range_kw(self, machine: UnitState) -> tuple[float, float] | None:
        """Its output if it runs in the next step. None if it cannot."""
        if self.max_kw < max(self.min_kw - CLOSE_KW, 1e-12):  # a limit of the moment comes before its least time
            return None
        if machine.is_on:
            output_kw = self.held_kw(machine)
            return max(self.min_kw, output_kw - self.fall_kw), min(self.max_kw, output_kw + self.rise_kw)
        may_start = machine.since_s >= self.min_down_s and self.start_kw >= self.min_kw - CLOSE_KW
        return (self.min_kw, max(min(self.start_kw, self.max_kw), self.min_kw)) if may_start else None

    def must_run(self, machine: UnitState) -> bool:
        return machine.is_on and (machine.since_s < self.min_up_s or self.held_kw(machine) > self.stop_kw + CLOSE_KW)

    def held_kw(self, machine: UnitState) -> float:
        """Its output, brought into range: a meter may read a little outside it."""
        return min(max(machine.output_kw, self.min_kw), self.max_kw) if machine.is_on else 0.0


class Commitment(NamedTuple):
    """The units that run, each with its range, and their summed range."""

    ranges_kw: dict[int, tuple[float, float]]
    least_kw: float
    most_kw: float

    def nearest_kw(self, wanted_kw: float) -> float:
        return min(max(wanted_kw, self.least_kw), self.most_kw)


def commitments(state: UnitsState, limits: UnitLimits) -> list[Commitment]:
    """One for each number of units that could run, nearest to the ordered number first."""
    machines, ordered_kw = state.machines, state.ordered_kw or (0.0,) * len(state.machines)
    able = {index: each for index, machine in enumerate(machines) if (each := limits.range_kw(machine))}
    forced = {index for index in able if limits.must_run(machines[index])}

    def claim(index: int) -> tuple[bool, bool, bool, float]:
        return index in forced, ordered_kw[index] > CLOSE_KW, machines[index].is_on, machines[index].output_kw

    queue, found = sorted(able, key=claim, reverse=True), []
    for count in sorted(range(len(forced), len(queue) + 1), key=lambda count: abs(count - state.ordered_on)):
        ranges_kw = {index: able[index] for index in queue[:count]}
        least_kw, most_kw = (sum(ends[side] for ends in ranges_kw.values()) for side in (0, 1))
        found.append(Commitment(ranges_kw, least_kw, most_kw))
    return found


def nearest_kw(state: UnitsState, limits: UnitLimits, wanted_kw: float, *, round_up: bool) -> float:
    """The summed output nearest to the wanted one. In a gap between two lineups, it is rounded up or down."""
    options = commitments(state, limits)
    if round_up:
        return _covering(options, wanted_kw).nearest_kw(wanted_kw)
    reached_kw = [each.nearest_kw(wanted_kw) for each in options]
    return max((each for each in reached_kw if each <= wanted_kw + CLOSE_KW), default=min(reached_kw))


def _covering(options: list[Commitment], wanted_kw: float) -> Commitment:
    """The first that can give the output; else the one that passes it by least; else the largest."""
    enough = [each for each in options if each.most_kw >= wanted_kw - CLOSE_KW]
    if not enough:
        return max(options, key=lambda each: each.most_kw)
    return min(enough, key=lambda each: max(each.least_kw - wanted_kw, CLOSE_KW))


def after_step(state: UnitsState, limits: UnitLimits, output_kw: float, step_s: int) -> UnitsState:
    """The units after a step at a summed output, or at the least above it that they can give."""
    lineup = _covering(commitments(state, limits), output_kw)
    shares_kw = _shares_kw(lineup, lineup.nearest_kw(output_kw), state.ordered_kw)
    machines = []
    for index, machine in enumerate(state.machines):
        is_on = index in shares_kw
        since_s = min(machine.since_s + step_s, LONG_S) if is_on == machine.is_on else step_s
        machines.append(UnitState(is_on, shares_kw.get(index, 0.0), since_s))
    return UnitsState(tuple(machines))


def _shares_kw(lineup: Commitment, total_kw: float, ordered_kw: tuple[float, ...]) -> dict[int, float]:
    """Each starts from its order, or an equal share, and takes of the rest in proportion to its room."""
    ranges_kw = lineup.ranges_kw
    shares_kw = {
        index: min(max(ordered_kw[index] if ordered_kw else total_kw / len(ranges_kw), low_kw), high_kw)
        for index, (low_kw, high_kw) in ranges_kw.items()
    }
    rest_kw = total_kw - sum(shares_kw.values())
    rooms_kw = {index: ranges_kw[index][int(rest_kw > 0)] - share_kw for index, share_kw in shares_kw.items()}
    used = rest_kw / room_kw if (room_kw := sum(rooms_kw.values())) else 0.0
    return {index: share_kw + used * rooms_kw[index] for index, share_kw in shares_kw.items()}

"""The readings in which a car park's chargers report their cars, each by the number of its connector."""

from collections.abc import Mapping
from typing import NamedTuple

CAR_EVENTS = "car_events"  # how often a car has come, left or become full
# Beside the readings that go to the model of the site under the simple rule, whose cars charge at other times.
IS_MODELLED = "is_modelled"


class ReportedCar(NamedTuple):
    taken_kwh: float  # since it came
    is_full: bool  # it takes no more for now


def as_readings(cars: Mapping[int, ReportedCar], events: int) -> dict[str, float]:
    readings = {CAR_EVENTS: float(events), "cars": float(len(cars))}
    for number, car in cars.items():
        readings |= {f"car{number}_taken_kwh": round(car.taken_kwh, 3), f"car{number}_full": float(car.is_full)}
    return readings


def reported_cars(readings: Mapping[str, float]) -> dict[int, ReportedCar]:
    numbers = (key[3:-10] for key in readings if key.startswith("car") and key.endswith("_taken_kwh"))
    return {
        int(number): ReportedCar(readings[f"car{number}_taken_kwh"], bool(readings.get(f"car{number}_full")))
        for number in numbers
        if number.isdecimal()
    }

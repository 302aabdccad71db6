"""The keys of a battery that takes modes: for each mode, a list of actions."""

from collections.abc import Iterator, Mapping, Sequence
from string import Template
from typing import Any, Self

from pydantic import Field, model_validator

from gridkeel.errors import suggest
from gridkeel.model.operation import Mode
from gridkeel.model.settings import Conflict, Settings

# What an action may send, written with a dollar sign. `live.devices.modes.values_of` works them out.
POWERS = ("watts", "kilowatts", "percent", "amperes", "grid_watts")
TIMERS = ("seconds", "minutes")
VALUES = (*POWERS, *TIMERS, "surplus_watts", "target_percent", "max_charge_watts", "max_discharge_watts")

MODES_KEY = "For a battery that takes modes: the actions of `auto`, and of any of `hold`, `charge` and `discharge`."


class Action(Settings):
    """One step towards a mode. Each protocol has a subclass, which says in `template` where values may stand."""

    renew: bool = Field(False, description="Send it again after a third of `revert_after`, and not only on entry.")

    @property
    def template(self) -> Any:
        """The text, or the lists and blocks of text, in which values such as `$watts` are filled in."""
        raise NotImplementedError

    @property
    def value_names(self) -> set[str]:
        return {name for text in _texts(self.template) for name in Template(text).get_identifiers()}

    @model_validator(mode="after")
    def _knows_its_values(self) -> Self:
        if not all(Template(text).is_valid() for text in _texts(self.template)):
            raise ValueError("has a dollar sign that starts no value. Write it as $$.")
        for name in sorted(self.value_names - set(VALUES)):
            raise ValueError(f"has the unknown value ${name}. {suggest(name, VALUES)}")
        return self


def _texts(template: Any) -> Iterator[str]:
    if isinstance(template, str):
        yield template
    elif isinstance(template, Mapping | list):
        for each in template.values() if isinstance(template, Mapping) else template:
            yield from _texts(each)


def filled(template: Any, values: Mapping[str, float]) -> Any:
    """Return a template with its values filled in. A text that is one value alone becomes a number."""
    if isinstance(template, Mapping):
        return {key: filled(each, values) for key, each in template.items()}
    if isinstance(template, list):
        return [filled(each, values) for each in template]
    if not isinstance(template, str):
        return template
    if template.startswith("$") and template[1:] in values:
        return values[template[1:]]
    return Template(template).substitute(values)


def value_names(actions: Sequence[Action]) -> set[str]:
    return {name for action in actions for name in action.value_names}


def check_modes(modes: Mapping[Mode, Sequence[Action]], battery_voltage_v: float | None) -> None:
    """Raises Conflict if a device could not be commanded with these modes."""
    if not modes.get("auto"):
        raise Conflict("modes", "needs `auto`: the actions that give the battery its own rule back.")
    if "target_percent" in value_names(modes["auto"]):  # it is also entered when nothing is known of the battery
        raise Conflict("modes", "cannot send $target_percent in `auto`. Write the battery's own reserve as a number.")
    for mode, actions in modes.items():
        if not actions:
            raise Conflict("modes", f"has no actions for `{mode}`. List them, or leave the mode out.")
        if "amperes" in value_names(actions) and battery_voltage_v is None:
            raise Conflict("battery_voltage_v", "is missing. Add it, since an action sends $amperes.")
        if any(action.value_names & set(TIMERS) and not action.renew for action in actions):
            raise Conflict("modes", f"sets a timer in `{mode}` that would run out. Give that action `renew: true`.")

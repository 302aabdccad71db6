"""The names that earlier releases offered, and what each is called now. They all keep working."""

from operator import attrgetter

EXPORTS = {"Moment": "StepContext"}
ASSET_METHODS = {"usual_rule": "default_rule", "objections": "validation_errors"}
PROBLEM_MEMBERS = {"wish": "soft_constraint", "leave": "terminal_value", "outlook": "scenario_set"}

# A live database of format 1 names each state by its class. Later formats use the `type` or the key in the site file.
FORMAT_1_KINDS = {"Wholesale": "market", "Conditions": "live"}


def alias_members(cls: type, names: dict[str, str]) -> None:
    """Make a class's attributes readable under their old names."""
    for old, new in names.items():
        setattr(cls, old, property(attrgetter(new)))


def alias_methods(cls: type, names: dict[str, str]) -> None:
    """Give each method both its names, whichever of the two the nearest class in the hierarchy defines."""
    for old, new in names.items():
        nearest = next(own for own in map(vars, cls.__mro__) if new in own or old in own)
        if (new in nearest) != (old in nearest):
            for name in (old, new):
                setattr(cls, name, nearest.get(new) or nearest[old])

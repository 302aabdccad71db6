"""A State as JSON, and back, for a site file that may have been edited in between."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

from pydantic import TypeAdapter
from pydantic.alias_generators import to_snake

from gridkeel.aliases import FORMAT_1_KINDS
from gridkeel.live.runtime.conditions import CONDITIONS
from gridkeel.model.component import ASSETS, MARKETS, Component
from gridkeel.model.operation import Metered, State, StepContext
from gridkeel.site.site import Site


def written(site: Site, state: State) -> dict[str, Any]:
    """Each component's state beside the name of its kind."""
    return {
        "assets": {name: [kind_of(component), state.assets[name]] for name, component in site.assets.items()},
        "markets": {name: [kind_of(component), state.markets[name]] for name, component in site.markets.items()},
    }


def restored(site: Site, stored: Mapping[str, Any], now: StepContext) -> tuple[State, list[str]]:
    """The State, and the parts that start afresh because what was stored no longer fits them."""
    fresh, lost = site.initial_state(now.step), []

    def own(group: str, name: str, component: Component, initial: Any, run_a_step: Callable[[Any], object]) -> Any:
        kind, body = stored[group].get(name, (None, None))
        try:
            if is_kind(kind, component):
                state = adapter(_state_type(component, initial)).validate_python(body)
                run_a_step(state)
                return state
        except (ValueError, TypeError, LookupError, AttributeError):
            pass
        if body is not None:
            lost.append(name)
        return initial

    nothing = Metered(0.0, dict.fromkeys(site.assets, 0.0))
    assets = {
        name: own("assets", name, asset, fresh.assets[name], partial(asset.advance, power_kw=0.0, now=now))
        for name, asset in site.assets.items()
    }
    markets = {
        name: own("markets", name, market, fresh.markets[name], partial(market.settle, metered=nothing, now=now))
        for name, market in site.markets.items()
    }
    return State(assets, markets), lost


def kind_of(component: Component) -> str:
    """Return the id under which a component's state is stored: its `type` or its key in the site file."""
    return ASSETS.name_of(type(component)) or MARKETS.name_of(type(component)) or CONDITIONS


def is_kind(stored: str | None, component: Component) -> bool:
    """Return whether a stored id is a component's. Format 1 has class names: `CarPark` for `car_park`."""
    if stored is None:
        return False
    kind = kind_of(component)
    return kind in (stored, FORMAT_1_KINDS.get(stored, to_snake(stored))) or stored == type(component).__name__


def _state_type(component: Component, initial: Any) -> Any:
    if initial is not None:
        return type(initial)
    return inspect.get_annotations(type(component).initial_state, eval_str=True)["return"]


@cache
def adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)

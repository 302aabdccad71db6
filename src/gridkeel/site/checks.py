"""What can be wrong between parts that are each right."""

from collections.abc import Iterator

from gridkeel.model.settings import Place
from gridkeel.site.site import Site

MOST_SCENARIO_STEPS = 20_000_000


def problems_across_components(site: Site, *, complete: bool) -> Iterator[tuple[Place, str]]:
    """Yield the errors between components. `complete` says that none is missing through an error of its own."""
    planning = site.planning
    counts = {signal.scenarios[0].key: len(signal.scenarios) for signal in site.signals() if signal.scenarios}
    given = next(iter(counts.values()), 0)
    for key, count in counts.items():
        if count != given:
            yield tuple(key.split(".")[:-1]), f"has {count} scenarios, and another asset {given}. Give each as many."
    if planning.probabilities is not None and len(planning.probabilities) != given and (given or complete):
        text = (
            f"has {len(planning.probabilities)} values for {given} given scenarios. Give one for each of scenarios_kw."
        )
        yield ("planning", "probabilities"), text
    if (given or planning.scenarios or 1) * site.horizon_steps > MOST_SCENARIO_STEPS:
        text = f"times the horizon's steps is more than {MOST_SCENARIO_STEPS:,}. Lower either."
        yield ("planning", "scenarios"), text
    if planning.replan_every and site.timeline.steps_in(planning.replan_every) > site.horizon_steps:
        yield ("planning", "replan_every"), "is longer than the horizon. Shorten it, or lengthen `horizon`."
    if complete:
        yield from planning.validation_errors(site.assets)
        for prefix, parts in ((("assets",), site.assets), ((), site.markets)):
            for name, part in parts.items():
                for reason in part.validation_errors(site.assets, site.markets, planning.method):
                    yield (*prefix, name), reason

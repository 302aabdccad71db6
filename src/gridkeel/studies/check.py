"""What `gridkeel check` says of a site that has no errors: its data, and how it will be controlled."""

from contextlib import suppress
from itertools import takewhile
from typing import Any

from gridkeel.control.pipeline import STRATEGIES, Pipeline
from gridkeel.control.strategies import select
from gridkeel.errors import InputError
from gridkeel.site.coverage import planning_step
from gridkeel.site.fetching import provider_notes, provider_problems
from gridkeel.site.inventory import inventory
from gridkeel.studies.subject import Subject


def check(subject: Subject) -> dict[str, Any]:
    """Return the inventory, the `strategy` of a plan made now, and why each strategy before it does not apply."""
    site = subject.site
    with suppress(InputError):  # it is reported below
        planning_step(site, None)  # so that the inventory holds what providers give
    found = inventory(site)
    found["notes"] = [*found["notes"], *provider_problems(site), *provider_notes(site)]
    found |= {"strategy": None, "passed_over": {}}
    if subject.is_community:
        return found | {"strategy": "community"}
    try:
        step, pipeline = planning_step(site, None), Pipeline(site)
        problem = pipeline.build(site.initial_state(step), pipeline.forecast(site.archive.known_at(step)))
    except InputError as error:
        return found | {"notes": [*found["notes"], *error.problems]}
    chosen = select(problem, STRATEGIES)
    before = takewhile(lambda each: each is not chosen, STRATEGIES)
    return found | {"strategy": chosen.name, "passed_over": {each.name: each.obstacle(problem) for each in before}}

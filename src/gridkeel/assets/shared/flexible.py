"""What flexible loads share: their rules."""

from gridkeel.model.operation import ANY_POWER, FLEXIBLE_LOADS, SHEDDING, Planned, Rule

CLOSE = 1e-6  # kW or kWh


def following(planned: Planned) -> Rule:
    """Return the rule of a load that follows the meter within its band, after storage has."""
    return Rule(planned.power_kw, planned.band_kw, ANY_POWER, FLEXIBLE_LOADS)


def unplanned(power_kw: float) -> Rule:
    """Return the rule of a load that gives way only to the connection's limits, just before load is shed."""
    return Rule(power_kw, None, ANY_POWER, SHEDDING, last_resort=True)


def at_least(rule: Rule, needed_kw: float) -> Rule:
    """The rule of a load that would miss its soft constraint with less power in this step."""
    if needed_kw <= CLOSE:
        return rule
    follow_kw = rule.follow_kw and (max(rule.follow_kw[0], needed_kw), max(rule.follow_kw[1], needed_kw))
    return unplanned(max(rule.power_kw, needed_kw))._replace(follow_kw=follow_kw, orders=rule.orders)

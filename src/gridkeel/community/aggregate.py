"""A community as one Site, in which each member is an asset. Planners, markets and offers then work as for any site."""

from collections.abc import Mapping
from dataclasses import replace

from gridkeel.community.fees import FEE, Fee, PriceLevel
from gridkeel.community.member import MemberAsset, member_plans
from gridkeel.errors import InputError
from gridkeel.model.component import Market
from gridkeel.model.operation import added
from gridkeel.optimization.plan import Plan
from gridkeel.optimization.results import self_sufficiency
from gridkeel.site.community import Community
from gridkeel.site.site import Site
from gridkeel.trading.traders import TRADERS

_NEED_HEADROOM = ("reserves", "islanding")


def with_members_costs(plan: Plan, members: Mapping[str, Plan] | None = None) -> Plan:
    """The same solution, with what the members pay behind their own meters on its bill. By default it is central."""
    members = members or member_plans(plan)
    whole = Plan(plan.site, plan.formulation, plan.solution)
    whole.notes, whole.command, whole.details = plan.notes, plan.command, plan.details
    own = [each._replace(part=f"{name}.{each.part}") for name, member in members.items() for each in member.shortfalls]
    whole.scenario_costs = added(each.scenario_costs for each in (plan, *members.values()))
    whole.tallies = added(each.tallies for each in (plan, *members.values()))
    whole.shortfalls = [*(each for each in plan.shortfalls if each.part not in members), *own]
    powers = [each for name, each in plan.assets.items() if name not in members]
    powers += [each for member in members.values() for each in member.assets.values()]
    share = self_sufficiency(
        whole.totals["import_kwh"], [(each["power_kw"], "soc" in each) for each in powers], plan.model.hours
    )
    whole.totals = whole.totals | {"self_sufficiency": share or 0.0}
    return whole


def aggregate_site(community: Community) -> Site:
    _refuse_what_cannot_work(community)
    shared, fee_per_kwh = community.shared, community.sharing.fee_per_kwh
    own: dict[str, Market] = {FEE: Fee(per_kwh=-fee_per_kwh, common_assets=tuple(shared.assets))} if fee_per_kwh else {}
    if not community.is_netted:
        signals = [signal for member in community.members.values() for signal in member.joined.signals()]
        own["price_level"] = PriceLevel(prices=[each.series for each in signals if each.shape == "price"])
    of_all = {signal.key for signal in shared.signals()}
    members = {
        name: MemberAsset.model_construct(
            site=site,
            forecast=tuple(signal for signal in community.members[name].alone.signals() if signal.key not in of_all),
            holds_reserve=any(key in shared.markets for key in _NEED_HEADROOM),
        )
        for name, site in member_sites(community).items()
    }
    whole = replace(shared, assets={**members, **shared.assets}, markets={**shared.markets, **own})
    return whole.with_planning(value_stores=False)


def member_sites(community: Community) -> dict[str, Site]:
    """Each as it is planned and settled inside the community."""
    fee_per_kwh = community.sharing.fee_per_kwh
    fee = {FEE: Fee(per_kwh=fee_per_kwh)} if fee_per_kwh else {}
    joined = {name: member.joined for name, member in community.members.items()}
    return {name: replace(site, markets={**site.markets, **fee}) for name, site in joined.items()}


def _refuse_what_cannot_work(community: Community) -> None:
    describe_at, coordination = community.shared.document.describe, community.sharing.coordination
    problems = [
        describe_at(("members", name), f"trades by itself under `{key}`. Move that block to the community file.")
        for name, member in community.members.items()
        for key in member.joined.markets
        if TRADERS.get(key)
    ]
    problems += [
        describe_at((key,), f"needs the members' headroom, which `{coordination}` keeps private. Use `central`.")
        for key in _NEED_HEADROOM
        if key in community.shared.markets and coordination in ("distributed", "selfish")
    ]
    if problems:
        raise InputError(*problems)

"""A community file: its members' site files, and what they share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field

from gridkeel.errors import InputError
from gridkeel.parts.part import series_in
from gridkeel.parts.settings import NonNegative, Place, Positive, Settings
from gridkeel.series.archive import Archive
from gridkeel.series.source import Files
from gridkeel.site.document import Document
from gridkeel.site.load import site_from
from gridkeel.site.site import Site

S = TypeVar("S", bound=Settings)
Coordination = Literal["central", "distributed", "selfish", "alone"]
Billing = Literal["mid_market", "pro_rata", "shapley"]

MOST_MEMBERS = 1000
PRICE_BLOCKS = ("tariff", "market")  # with one of these, the community has one meter and one bill
_INHERITED = ("timezone", "country", "currency", "step", "horizon")
_PLACEHOLDER = {"type": "load", "measured_kw": 0}


class Sharing(Settings):
    """How the members work together, and who pays what."""

    coordination: Coordination = Field(
        "central",
        description="`central`: one problem. `distributed`: members reveal only their planned exchange. "
        "`selfish`: each answers a price that rises with the total load. `alone`: none.",
    )
    billing: Billing = Field("mid_market", description="The rule that sets each member's bill. Reports show all three.")
    fee_per_kwh: NonNegative = Field(0.0, description="A fee on energy that one member gives and another takes.")
    max_rounds: int = Field(300, ge=1, le=100_000, description="When `distributed` and `selfish` stop at the latest.")
    tolerance: Positive = Field(1e-3, description="They stop once their residuals, as shares, are below this.")
    price_rise_per_kw: Positive | None = Field(
        None,
        description="For `selfish`: the rise of the price of a kWh for each kW of total load. "
        "Default: the mean price over the import limit, or over the members' peak.",
    )


class Listing(Settings):
    """A member. The path of its site file alone will do."""

    site: str = Field(description="Its site file.")
    set: dict[str, Any] = Field({}, description="Dotted keys to change in that file, as `--set` does.")
    silent_after_rounds: int | None = Field(
        None, ge=1, description="To try out `distributed`: the member stops answering after so many rounds."
    )


@dataclass(frozen=True)
class Member:
    alone: Site  # with its own prices, or else the community's on its own meter
    joined: Site  # without the blocks that the community has taken over
    silent_after_rounds: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Community:
    """A community, as `load_community` gives it. Its `name` and `currency` are public; the rest is internal."""

    members: Mapping[str, Member]
    shared: Site  # the common assets and the shared markets, with everyone's series in its archive
    sharing: Sharing

    def __repr__(self) -> str:
        return f"Community({self.name!r}, members={list(self.members)})"

    @property
    def name(self) -> str:
        return self.shared.name

    @property
    def currency(self) -> str:
        return self.shared.currency

    @property
    def is_netted(self) -> bool:
        return any(key in self.shared.markets for key in PRICE_BLOCKS)

    def coordinated(self, coordination: str) -> Community:
        return replace(self, sharing=self.sharing.model_copy(update={"coordination": coordination}))


def is_community(document: Document) -> bool:
    return isinstance(document.data, Mapping) and "members" in document.data


def load_community(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Community:
    """Read a community file, or a dict of the same shape. `members.NAME.KEY` in `overrides` changes a member's site."""
    document = Document(source, "community", Path()) if isinstance(source, Mapping) else Document.read(Path(source))
    return community_from(document, overrides or {})


def community_from(document: Document, overrides: Mapping[str, Any], files: list[Files] | None = None) -> Community:
    """`files` collects what has been parsed, for the next community."""
    if not is_community(document):
        raise InputError(f"{document.origin}: is no community file. It needs `members`, like `ann: ann.yaml`.")
    return _Loader(document, overrides, [] if files is None else files).community()


def files_for(document: Document, known: list[Files]) -> Files:
    """Documents that read their files alike parse each one once."""
    data = document.data if isinstance(document.data, Mapping) else {}
    wanted = document.folder, data.get("timezone"), data.get("currency", "EUR")
    for files in known:
        if (files.folder, files.timezone, files.currency) == wanted:
            return files
    known.append(Files(*wanted))
    return known[-1]


class _Loader:
    def __init__(self, document: Document, overrides: Mapping[str, Any], files: list[Files]) -> None:
        self.for_members = {key: value for key, value in overrides.items() if _reaches_into_member(key)}
        own = {key: value for key, value in overrides.items() if key not in self.for_members}
        self.document = _with_named_members(document).with_changes(own)
        self.files, self.problems = files, list[str]()

    def community(self) -> Community:
        sharing = self._validate(Sharing, self.document.data.get("sharing") or {}, ("sharing",))
        listings = self._listings()
        sites = {name: self._site(name, listing) for name, listing in listings.items()}
        loaded = {name: site for name, site in sites.items() if site}
        shared = self._shared(list(listings), next(iter(loaded.values()))) if loaded else None
        if sharing and shared:
            members = {name: self._member(name, site, shared, listings[name]) for name, site in loaded.items()}
            notes = [*shared.notes, *(note for site in loaded.values() for note in site.notes)]
            community = Community(members, replace(shared, notes=tuple(dict.fromkeys(notes))), sharing)
            self._check(community)
            if not self.problems:
                return community
        raise InputError(*list(dict.fromkeys(self.problems))[:100])

    def _listings(self) -> dict[str, Listing]:
        written, common = self.document.data.get("members"), self.document.data.get("assets")
        if not isinstance(written, Mapping) or not 0 < len(written) <= MOST_MEMBERS:
            self._complain(("members",), f"must name 1 to {MOST_MEMBERS:,} site files, like `ann: ann.yaml`.")
            return {}
        for key in self.for_members:
            if key.split(".")[1] not in written:
                self.problems.append(f"--set {key}: names no member. Known: {', '.join(written)}.")
        listings = {}
        for name, block in written.items():
            place = ("members", name)
            if isinstance(common, Mapping) and name in common:
                self._complain(place, "is also the name of a common asset. Rename one of the two.")
            elif name == "grid" or "." in name or not name.strip() or not name.isprintable() or len(name) > 100:
                self._complain(place, "cannot be a member's name. Use printable text without a dot, and not 'grid'.")
            elif listing := self._validate(Listing, {"site": block} if isinstance(block, str) else block, place):
                listings[name] = listing
        return listings

    def _site(self, name: str, listing: Listing) -> Site | None:
        prefix = f"members.{name}."
        given = {key.removeprefix(prefix): value for key, value in self.for_members.items() if key.startswith(prefix)}
        try:
            document = Document.read(self.document.folder / listing.site)
            if is_community(document) or not isinstance(document.data, Mapping):
                raise InputError(f"{document.origin}: is no site file. A member needs `timezone` and `assets`.")
            document = document.with_changes(listing.set).with_changes(given)
            return site_from(document, files_for(document, self.files))
        except InputError as error:
            self._complain(("members", name), *error.problems)
            return None

    def _shared(self, names: list[str], first: Site) -> Site | None:
        """Members stand in as assets, so that shared blocks may name them."""
        data = {key: first.document.data[key] for key in _INHERITED if key in first.document.data}
        data |= {"name": "community"} | {k: v for k, v in self.document.data.items() if k not in ("members", "sharing")}
        common = data.get("assets") or {}
        if not isinstance(common, Mapping):
            self._complain(("assets",), "must be a block of common assets by name, as in a site file.")
            return None
        document = replace(self.document, data=data | {"assets": dict.fromkeys(names, _PLACEHOLDER) | dict(common)})
        try:
            site = site_from(document, files_for(document, self.files))
        except InputError as error:
            self.problems += error.problems
            return None
        return replace(site, assets={name: asset for name, asset in site.assets.items() if name not in names})

    def _member(self, name: str, site: Site, shared: Site, listing: Listing) -> Member:
        for key, own, common in (
            ("timezone", site.timeline.zone_name, shared.timeline.zone_name),
            ("currency", site.currency, shared.currency),
            ("step", f"{site.timeline.step_s // 60}min", f"{shared.timeline.step_s // 60}min"),
        ):
            if own != common:
                text = f"has the {key} {own}, and the community {common}. Make them agree: `set: {{{key}: {common}}}`."
                self._complain(("members", name), text)
        _move_series(name, site, shared.archive)
        site = replace(
            site, name=name, horizon_steps=shared.horizon_steps, planning=shared.planning, archive=shared.archive
        )
        prices = {key: shared.markets[key] for key in PRICE_BLOCKS if key in shared.markets}
        taken_over = (shared.markets.keys() - {"grid"}) | set(PRICE_BLOCKS if prices else ())
        joined = replace(site, markets={key: each for key, each in site.markets.items() if key not in taken_over})
        has_prices = any(key in site.markets for key in PRICE_BLOCKS)
        alone = site if has_prices else replace(site, markets={**site.markets, **prices})
        return Member(alone, joined, listing.silent_after_rounds)

    def _check(self, community: Community) -> None:
        if community.shared.planning.method not in ("stochastic", "deterministic"):
            self._complain(("planning", "method"), "is not open to communities. Use stochastic or deterministic.")
        for key in ("reserve", "shared"):
            if getattr(community.shared.planning, key):
                self._complain(("planning", key), "speaks of one site's assets, not of members. Leave it out.")
        if not community.is_netted and community.sharing.fee_per_kwh:
            self._complain(("sharing", "fee_per_kwh"), "needs energy to be shared. Give the community a `tariff`.")
        if not community.is_netted and community.shared.assets:
            self._complain(("assets",), "need prices to work for. Give the community a `tariff`.")
        sites = [community.shared, *(member.alone for member in community.members.values())]
        counts = {len(signal.scenarios) for site in sites for signal in site.signals() if signal.scenarios}
        if len(counts) > 1:
            text = f"give {' and '.join(map(str, sorted(counts)))} scenarios_kw. Give each as many."
            self._complain(("members",), text)

    def _validate(self, kind: type[S], block: Any, place: Place) -> S | None:
        try:
            return self.document.validated(kind, block, place)
        except InputError as error:
            self.problems += error.problems
            return None

    def _complain(self, place: Place, *texts: str) -> None:
        self.problems += [self.document.describe(place, text) for text in texts]


def _reaches_into_member(key: str) -> bool:
    parts = key.split(".")
    return len(parts) > 2 and parts[0] == "members" and parts[2] not in Listing.model_fields


def _with_named_members(document: Document) -> Document:
    """In a plain list of files, each member is named after its file. A path alone becomes a block."""
    members = document.data["members"]
    if isinstance(members, list) and all(isinstance(each, str) for each in members):
        paths = [Path(each) for each in members]
        names = [path.parent.name if path.stem == "site" and path.parent.name else path.stem for path in paths]
        if len(set(names)) < len(names):
            raise InputError(document.describe(("members",), "has two files of one name. Name them: `ann: a.yaml`."))
        members = dict(zip(names, members, strict=True))
    if isinstance(members, Mapping):
        members = {str(name): {"site": each} if isinstance(each, str) else each for name, each in members.items()}
    return replace(document, data={**document.data, "members": members})


def _move_series(name: str, site: Site, archive: Archive) -> None:
    """Into the community's archive, so that one outlook holds everyone's errors of the same past days."""
    archive.tracks |= {f"members.{name}.{key}": track for key, track in site.archive.tracks.items()}
    for series in {series for part in site.parts() for _, series in series_in(part)}:
        series.key = f"members.{name}.{series.key}"

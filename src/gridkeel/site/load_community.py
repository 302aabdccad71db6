"""From a community file to a Community, with every error found in one pass."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridkeel.errors import InputError
from gridkeel.model.component import series_in
from gridkeel.readers.source import Files
from gridkeel.site.community import MOST_MEMBERS, PRICE_BLOCKS, Community, Listing, LiveCommunity, Member, Sharing
from gridkeel.site.document import Document
from gridkeel.site.faults import Faults
from gridkeel.site.load import files_for, site_from
from gridkeel.site.site import Site
from gridkeel.timeseries.archive import Archive

_INHERITED = ("timezone", "country", "currency", "step", "horizon")
_PLACEHOLDER = {"type": "load", "measured_kw": 0}


def load_community(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Community:
    """Read a community file, or a dict of the same shape. `members.NAME.KEY` in `overrides` changes a member's site."""
    return community_from(Document.of(source, "community"), overrides or {})


def community_from(document: Document, overrides: Mapping[str, Any], files: list[Files] | None = None) -> Community:
    """Return the community of a document. `files` collects what has been parsed, for the next one."""
    if not document.is_community:
        raise InputError(f"{document.origin}: is no community file. It needs `members`, like `ann: ann.yaml`.")
    return _CommunityLoader(document, overrides, [] if files is None else files).community()


def live_community_from(document: Document, overrides: Mapping[str, Any]) -> LiveCommunity:
    """Return what a coordinator needs. It opens no file of a member that runs by itself."""
    return _CommunityLoader(document, overrides, []).live_community()


class _CommunityLoader:
    def __init__(self, document: Document, overrides: Mapping[str, Any], files: list[Files]) -> None:
        self.for_members = {key: value for key, value in overrides.items() if _reaches_into_member(key)}
        own = {key: value for key, value in overrides.items() if key not in self.for_members}
        self.document = _with_named_members(document).with_changes(own)
        self.files, self.faults = files, Faults(self.document)

    def community(self) -> Community:
        sharing = self.faults.validated(Sharing, self.document.data.get("sharing") or {}, ("sharing",))
        listings = self._listings()
        sites = {name: self._site(name, listing) for name, listing in listings.items()}
        loaded = {name: site for name, site in sites.items() if site}
        shared = self._shared(list(listings), next(iter(loaded.values())).document.data) if loaded else None
        if sharing and shared:
            members = {name: self._member(name, site, shared, listings[name]) for name, site in loaded.items()}
            notes = [*shared.notes, *(note for site in loaded.values() for note in site.notes)]
            community = Community(members, replace(shared, notes=tuple(dict.fromkeys(notes))), sharing)
            self._check(community)
            self._check_scenarios(community)
            if not self.faults:
                return community
        raise self.faults.error()

    def live_community(self) -> LiveCommunity:
        sharing = self.faults.validated(Sharing, self.document.data.get("sharing") or {}, ("sharing",))
        listings = self._listings()
        sites = {name: self._site(name, each) for name, each in listings.items() if not each.token_env}
        started = {name: site for name, site in sites.items() if site}
        for key in self.for_members:
            if (name := key.split(".")[1]) in listings.keys() - sites.keys():
                self.faults.add_worded(f"--set {key}: {name} runs by itself. Change its site file there.")
        first: Mapping[str, Any] = next((site.document.data for site in started.values()), {})
        shared = None if self.faults else self._shared(list(listings), first)
        if sharing and shared:
            for name, site in started.items():
                self._check_agreement(name, site, shared)
            listings = {
                name: each.model_copy(update={"set": self._changes(name, each)}) for name, each in listings.items()
            }
            self._check(community := LiveCommunity(listings, started, shared, sharing))
            if not self.faults:
                return community
        raise self.faults.error()

    def _listings(self) -> dict[str, Listing]:
        written, common = self.document.data.get("members"), self.document.data.get("assets")
        if not isinstance(written, Mapping) or not 0 < len(written) <= MOST_MEMBERS:
            self.faults.add(("members",), f"must name 1 to {MOST_MEMBERS:,} site files, like `ann: ann.yaml`.")
            return {}
        for key in self.for_members:
            if key.split(".")[1] not in written:
                self.faults.add_worded(f"--set {key}: names no member. Known: {', '.join(written)}.")
        listings = {}
        for name, block in written.items():
            place = ("members", name)
            if isinstance(common, Mapping) and name in common:
                self.faults.add(place, "is also the name of a common asset. Rename one of the two.")
            elif name == "grid" or "." in name or not name.strip() or not name.isprintable() or len(name) > 100:
                self.faults.add(place, "cannot be a member's name. Use printable text without a dot, and not 'grid'.")
            elif listing := self.faults.validated(Listing, {"site": block} if isinstance(block, str) else block, place):
                listings[name] = listing
        return listings

    def _changes(self, name: str, listing: Listing) -> dict[str, Any]:
        """Return the changes to a member's site file: its listing's, and then those of the command line."""
        prefix = f"members.{name}."
        given = {key.removeprefix(prefix): value for key, value in self.for_members.items() if key.startswith(prefix)}
        return {key: value for key, value in listing.set.items() if key not in given} | given

    def _site(self, name: str, listing: Listing) -> Site | None:
        if listing.site is None:
            self.faults.add(("members", name), "needs `site`, its site file. Only `run` makes do with `token_env`.")
            return None
        try:
            document = Document.read(self.document.folder / listing.site)
            if document.is_community or not isinstance(document.data, Mapping):
                raise InputError(f"{document.origin}: is no site file. A member needs `timezone` and `assets`.")
            document = document.with_changes(self._changes(name, listing))
            return site_from(document, files_for(document, self.files))
        except InputError as error:
            self.faults.add(("members", name), *error.problems)
            return None

    def _shared(self, names: list[str], first: Mapping[str, Any]) -> Site | None:
        """Return the shared site, in which members stand in as assets so that its blocks may name them."""
        data = {key: first[key] for key in _INHERITED if key in first}
        data |= {"name": "community"} | {k: v for k, v in self.document.data.items() if k not in ("members", "sharing")}
        common = data.get("assets") or {}
        if not isinstance(common, Mapping):
            self.faults.add(("assets",), "must be a block of common assets by name, as in a site file.")
            return None
        document = replace(self.document, data=data | {"assets": dict.fromkeys(names, _PLACEHOLDER) | dict(common)})
        try:
            site = site_from(document, files_for(document, self.files))
        except InputError as error:
            self.faults.add_worded(*error.problems)
            return None
        return replace(site, assets={name: asset for name, asset in site.assets.items() if name not in names})

    def _check_agreement(self, name: str, site: Site, shared: Site) -> None:
        for key, own, common in (
            ("timezone", site.timeline.zone_name, shared.timeline.zone_name),
            ("currency", site.currency, shared.currency),
            ("step", f"{site.timeline.step_s // 60}min", f"{shared.timeline.step_s // 60}min"),
        ):
            if own != common:
                text = f"has the {key} {own}, and the community {common}. Make them agree: `set: {{{key}: {common}}}`."
                self.faults.add(("members", name), text)

    def _member(self, name: str, site: Site, shared: Site, listing: Listing) -> Member:
        self._check_agreement(name, site, shared)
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

    def _check(self, community: Community | LiveCommunity) -> None:
        if community.shared.planning.method not in ("stochastic", "deterministic"):
            self.faults.add(("planning", "method"), "is not open to communities. Use stochastic or deterministic.")
        for key in ("reserve", "shared"):
            if getattr(community.shared.planning, key):
                self.faults.add(("planning", key), "speaks of one site's assets, not of members. Leave it out.")
        if not community.is_netted and community.sharing.fee_per_kwh:
            self.faults.add(("sharing", "fee_per_kwh"), "needs energy to be shared. Give the community a `tariff`.")
        if not community.is_netted and community.shared.assets:
            self.faults.add(("assets",), "need prices to work for. Give the community a `tariff`.")

    def _check_scenarios(self, community: Community) -> None:
        sites = [community.shared, *(member.alone for member in community.members.values())]
        counts = {len(signal.scenarios) for site in sites for signal in site.signals() if signal.scenarios}
        if len(counts) > 1:
            text = f"give {' and '.join(map(str, sorted(counts)))} scenarios_kw. Give each as many."
            self.faults.add(("members",), text)


def _reaches_into_member(key: str) -> bool:
    parts = key.split(".")
    return len(parts) > 2 and parts[0] == "members" and parts[2] not in Listing.model_fields


def _with_named_members(document: Document) -> Document:
    """Return the data with members by name: in a plain list, that of each file. A path alone becomes a block."""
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
    """Move series into the community's archive, so that scenarios hold everyone's errors of the same past days."""
    archive.tracks |= {f"members.{name}.{key}": track for key, track in site.archive.tracks.items()}
    for series in {series for part in site.components() for _, series in series_in(part)}:
        series.key = f"members.{name}.{series.key}"

"""Device profiles: data files that say how a family of equipment is read and commanded."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field, ValidationError

from gridkeel.errors import InputError, suggest
from gridkeel.model.devices.device import FromProfile, device_from
from gridkeel.model.operation import Mode
from gridkeel.model.settings import Place, Settings, explain
from gridkeel.site.document import Document
from gridkeel.site.faults import Faults

_FOLDER = Path(__file__).parent
_MERGED = ("read", "modes")  # the site file changes these by their own keys, and any other key as a whole


class Profile(Settings):
    """The content of a profile's file."""

    family: str = Field(description="The equipment that it is for.")
    sources: list[str] = Field([], description="Where its facts are from.")
    tried_on_hardware: bool = Field(False, description="Whether it has run on the real thing.")
    set_up: str = Field("", description="What has to be set in the equipment first.")
    if_gridkeel_stops: str = Field("", description="What the equipment does when gridkeel dies without handing back.")
    unconfirmed: list[Mode] = Field([], description="Modes that are off unless the site says `unconfirmed: true`.")
    connection: dict[str, Any] = Field({}, description="The keys that all its devices share.")
    devices: dict[str, dict[str, Any]] = Field(min_length=1, description="By the asset's type, or `grid`: its keys.")


class ProfileFile(NamedTuple):
    profile: Profile
    document: Document


def shipped() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def read_profile(name: str, folder: Path) -> ProfileFile:
    """Return a shipped profile by its name, or the owner's own by its path from `folder`."""
    if name.lower() in shipped():
        path = _FOLDER / f"{name.lower()}.yaml"
    elif not name.lower().endswith((".yaml", ".yml")):
        raise InputError(f"unknown profile '{name[:100]}'. {suggest(name, shipped())} Your own ends in .yaml.")
    elif not name.isprintable() or len(name) > 250 or not (path := folder / name).is_file():
        raise InputError(f"there is no file {name[:100]!r}. Give its path from the site file's folder.")
    faults = Faults(document := Document.read(path))
    if profile := faults.validated(Profile, document.data, ()):
        return ProfileFile(profile, document)
    raise faults.error()


def with_profile(block: Any, part: str, place: Place, folder: Path, faults: Faults) -> Any:
    """Return a component's block, in which a device that names a profile has become that profile's device.

    `part` is the asset's type, or `grid`. Each fault is blamed on the file in which its key stands.
    """
    if not isinstance(block, Mapping) or not isinstance(own := block.get("device"), Mapping) or "profile" not in own:
        return block
    place, device = (*place, "device"), None
    if asked := faults.validated(FromProfile, dict(own), place):
        try:
            device = _device(read_profile(asked.profile, folder), asked, part, place, faults)
        except InputError as error:
            faults.add((*place, "profile"), *error.problems)
    return {**block, "device": device}


def _device(file: ProfileFile, asked: FromProfile, part: str, place: Place, faults: Faults) -> Settings | None:
    profile, own = file.profile, asked.model_extra or {}
    if part not in profile.devices:
        raise InputError(f"'{asked.profile}' describes no {part}, only: {', '.join(profile.devices)}.")
    keys = profile.connection | profile.devices[part]
    off = () if asked.unconfirmed else profile.unconfirmed
    if isinstance(modes := keys.get("modes"), dict):
        keys["modes"] = {mode: actions for mode, actions in modes.items() if mode not in off}
    elif isinstance(modes, list):
        keys["modes"] = [mode for mode in modes if mode not in off]
    for key, value in own.items():
        if key in _MERGED and isinstance(value, Mapping) and isinstance(keys.get(key), Mapping):
            value = {name: each for name, each in {**keys[key], **value}.items() if each is not None}
        keys[key] = value
    try:
        return device_from(keys)
    except ValidationError as error:
        problems = [explain(detail) for detail in error.errors()]
    except ValueError as error:
        problems = [((getattr(error, "key", "type"),), str(error))]
    for inner, text in problems:
        if inner and inner[0] in keys and not _is_written(own, inner):
            section = ("devices", part) if inner[0] in profile.devices[part] else ("connection",)
            faults.add_worded(file.document.describe((*section, *inner), text))
        else:
            faults.add((*place, *inner), text)
    return None


def _is_written(own: Mapping[str, Any], place: Place) -> bool:
    value = own.get(str(place[0]))
    if place[0] in _MERGED and len(place) > 1 and isinstance(value, Mapping):
        return place[1] in value
    return place[0] in own

"""How an asset or the grid meter is reached when the site runs live."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field, GetJsonSchemaHandler, PlainValidator, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from gridkeel.errors import suggest
from gridkeel.model.settings import Conflict, Settings


class FromProfile(Settings):
    """A device that a profile describes. Add its `host`, and any key of its type that differs from the profile's."""

    model_config = ConfigDict(extra="allow")

    profile: str = Field(description="The name of a profile that comes with gridkeel, or the path of your own file.")
    unconfirmed: bool = Field(False, description="Also use the modes that the profile's sources do not confirm.")


class _AnyKind:
    def __get_pydantic_json_schema__(self, _: CoreSchema, handler: GetJsonSchemaHandler, /) -> dict[str, Any]:
        from gridkeel.model.devices.kinds import KINDS

        kinds: list[type[Settings]] = [FromProfile, *KINDS.values()]
        for kind in kinds:
            kind.model_rebuild()
        return handler(core_schema.union_schema([kind.__pydantic_core_schema__ for kind in kinds]))


def device_from(written: Any, context: Any = None) -> Settings:
    from gridkeel.model.devices.kinds import KINDS

    if isinstance(written, Settings):
        return written
    if not isinstance(written, dict) or "type" not in written:
        raise ValueError(f"needs a `type`, or a `profile`. Known types: {', '.join(KINDS)}.")
    if not isinstance(name := written["type"], str) or name not in KINDS:
        raise Conflict("type", f"unknown type '{name}'. {suggest(name, KINDS)}")
    return KINDS[name].model_validate(written, context=context)


def _of_its_type(written: Any, info: ValidationInfo) -> Settings:
    return device_from(written, info.context)


# A connection to real equipment. Its `type` picks the keys, which are loaded only if a site has a device.
Device = Annotated[Settings, PlainValidator(_of_its_type), _AnyKind()]

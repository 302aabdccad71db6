"""How an asset or the grid meter is reached when the site runs live."""

from typing import Annotated, Any

from pydantic import GetJsonSchemaHandler, PlainValidator, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from gridkeel.errors import suggest
from gridkeel.model.settings import Conflict, Settings


class _AnyKind:
    def __get_pydantic_json_schema__(self, _: CoreSchema, handler: GetJsonSchemaHandler, /) -> dict[str, Any]:
        from gridkeel.model.devices.kinds import KINDS

        for kind in KINDS.values():
            kind.model_rebuild()
        return handler(core_schema.union_schema([kind.__pydantic_core_schema__ for kind in KINDS.values()]))


def _of_its_type(written: Any, info: ValidationInfo) -> Settings:
    from gridkeel.model.devices.kinds import KINDS

    if isinstance(written, Settings):
        return written
    if not isinstance(written, dict) or "type" not in written:
        raise ValueError(f"needs a `type`. Known: {', '.join(KINDS)}.")
    if not isinstance(name := written["type"], str) or name not in KINDS:
        raise Conflict("type", f"unknown type '{name}'. {suggest(name, KINDS)}")
    return KINDS[name].model_validate(written, context=info.context)


# A connection to real equipment. Its `type` picks the keys, which are loaded only if a site has a device.
Device = Annotated[Settings, PlainValidator(_of_its_type), _AnyKind()]

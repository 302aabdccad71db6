"""The JSON Schemas of the site file and the community file, from the fields' own descriptions."""

from datetime import timedelta
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from gridkeel.model.component import ASSETS, MARKETS
from gridkeel.model.series_forms import FORMS
from gridkeel.model.settings import Settings
from gridkeel.site.community import MOST_MEMBERS, Listing, Sharing
from gridkeel.site.header import MOST_ASSETS, Header
from gridkeel.site.live import Live
from gridkeel.site.planning import Planning
from gridkeel.site.sizing import SizingTerms
from gridkeel.timeseries.durations import format_duration


class _Generator(GenerateJsonSchema):
    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def encode_default(self, dft: Any) -> Any:
        return format_duration(dft.total_seconds()) if isinstance(dft, timedelta) else super().encode_default(dft)


def site_schema() -> dict[str, Any]:
    assets, forms = ASSETS.all(), FORMS.all()
    blocks: dict[str, type[Settings]] = {**MARKETS.all(), "planning": Planning, "live": Live, "sizing": SizingTerms}
    models: list[type[Settings]] = [Header, *assets.values(), *blocks.values(), *forms.values()]
    found, top = models_json_schema([(model, "validation") for model in models], schema_generator=_Generator)
    refs, definitions = {model: dict(ref) for (model, _), ref in found.items()}, top["$defs"]
    for name, kind in assets.items():
        own = definitions[refs[kind]["$ref"].rpartition("/")[2]]
        own["properties"] = {"type": {"const": name}, **own["properties"]}
        own["required"] = ["type", *own.get("required", [])]
    definitions["Series"] = {"anyOf": [{"type": "number"}, *(refs[form] for form in forms.values())]}
    header = definitions.pop("Header")
    by_name = {"type": "object", "minProperties": 1, "maxProperties": MOST_ASSETS}
    properties = {
        **header["properties"],
        "assets": by_name | {"additionalProperties": {"oneOf": [refs[kind] for kind in assets.values()]}},
        **{key: refs[model] for key, model in blocks.items()},
    }
    return _with_series({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "gridkeel site",
        "type": "object",
        "properties": properties,
        "required": [*header["required"], "assets"],
        "additionalProperties": False,
        "$defs": definitions,
    })  # fmt: skip


def community_schema() -> dict[str, Any]:
    """Return a site's schema with `members` and `sharing`. What is left out may come from the first member."""
    site, path = site_schema(), {"type": "string"}
    own = {model.__name__: model.model_json_schema(schema_generator=_Generator) for model in (Listing, Sharing)}
    member = {"anyOf": [path, {"$ref": "#/$defs/Listing"}]}
    members = [
        {"type": "object", "minProperties": 1, "maxProperties": MOST_MEMBERS, "additionalProperties": member},
        {"type": "array", "minItems": 1, "maxItems": MOST_MEMBERS, "items": path},
    ]
    properties = site["properties"] | {
        "members": {"description": "The members by name, or a list of their site files.", "anyOf": members},
        "sharing": {"$ref": "#/$defs/Sharing"},
        "assets": site["properties"]["assets"] | {"minProperties": 0},
    }
    head = {"title": "gridkeel community", "required": ["members"]}
    return site | head | {"properties": properties, "$defs": site["$defs"] | own}


def _with_series(node: Any) -> Any:
    if isinstance(node, list):
        return [_with_series(item) for item in node]
    if not isinstance(node, dict):
        return node
    linked = {"$ref": "#/$defs/Series"} if node.get("x-kind") == "series" else {}
    return {key: _with_series(value) for key, value in node.items()} | linked

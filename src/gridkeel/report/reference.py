"""The reference pages of the site file and the community file, written from their schemas."""

import json
from typing import Any

from gridkeel.site import document, header, yaml_text
from gridkeel.site.checks import MOST_SCENARIO_STEPS
from gridkeel.site.community import MOST_MEMBERS
from gridkeel.site.schema import community_schema, site_schema
from gridkeel.site.uncertainty import MOST_SCENARIOS

Node = dict[str, Any]
_WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "array": "list", "object": "block"}

_INTRODUCTION = f"""# The site file

This page is the output of `gridkeel schema --markdown`.

A site is one YAML file. Paths in it are relative to it, and a time without an offset is on the site's clock. Every
command takes `--set dotted.key=YAML` to change a key; `null` removes one, and lists count from 0.

Limits: a horizon of {header.LONGEST_HORIZON.days} days, {header.MOST_ASSETS:,} assets, {MOST_SCENARIOS:,} scenarios, \
{MOST_SCENARIO_STEPS:,} scenarios × steps, and a file of {document.MOST_BYTES // 10**6} MB with \
{yaml_text.MOST_VALUES:,} values, nested {yaml_text.MOST_DEPTH} deep."""

_SERIES = """## Series

A series is a number, the same at all times, or one of the forms below. It lands on the site's step by its mean, so
energy is conserved and a longer interval's price is held. The first hour of a gap holds the value before it; the rest
is left out of learning, and in a backtest repeats the day before. Beyond what is known, a series is forecast."""


_COMMUNITY = f"""# The community file

This page is the output of `gridkeel schema --community --markdown`. [Communities](communities.md) says what it does.

A community is one YAML file, which needs only `members`. Its `timezone`, `country`, `currency`, `step` and `horizon`
are by default those of the first member's site file.

## `members`

Up to {MOST_MEMBERS:,}, each under a name of your choice, or a plain list of site files.
A member's path alone will do."""

_SHARED = """## What is shared

Every other key is one of [the site file](site-file.md), and applies to the sum of the members and the
common `assets`:"""


def reference_page() -> str:
    return _Reference(site_schema()).page()


def community_reference_page() -> str:
    return _Reference(community_schema()).community_page()


class _Reference:
    def __init__(self, schema: Node) -> None:
        self._schema, self._written = schema, set[str]()
        self._nested: list[tuple[str, Node]] = []

    def page(self) -> str:
        top = self._schema["properties"]
        blocks = {key: node for key, node in top.items() if "$ref" in node}
        plain = {key: node for key, node in top.items() if key not in blocks and key != "assets"}
        parts = [_INTRODUCTION, self._table({"properties": plain, "required": self._schema["required"]}), _SERIES]
        for form in self._schema["$defs"]["Series"]["anyOf"][1:]:
            parts += self._section(f"### Series with `{self._resolved(form)['required'][-1]}`", form)
        parts.append("## Assets\n\nUnder `assets`, each has a name of your choice and a `type`.")
        for kind in top["assets"]["additionalProperties"]["oneOf"]:
            parts += self._section(f"### `type: {self._resolved(kind)['properties']['type']['const']}`", kind)
        for key, node in blocks.items():
            parts += self._section(f"## `{key}`", node)
        parts.append("## Blocks inside others")
        while self._nested:
            title, node = self._nested.pop(0)
            parts += self._section(f"### {title}", node)
        return "\n\n".join(filter(None, parts))

    def community_page(self) -> str:
        top = self._schema["properties"]
        blocks = ["assets", *(key for key, node in top.items() if "$ref" in node and key != "sharing")]
        links = ", ".join(f"[`{key}`](site-file.md#{key})" for key in blocks)
        members, sharing = self._table(self._schema["$defs"]["Listing"]), self._section("## `sharing`", top["sharing"])
        return "\n\n".join([_COMMUNITY, members, *sharing, f"{_SHARED}\n{links}."])

    def _resolved(self, node: Node) -> Node:
        return self._schema["$defs"][node["$ref"].rpartition("/")[2]]

    def _section(self, heading: str, reference: Node) -> list[str]:
        node = self._resolved(reference)
        return [heading, node.get("description", ""), self._table(node)]

    def _table(self, node: Node) -> str:
        rows = ["| key | value | default | meaning |", "|---|---|---|---|"]
        for key, field in node.get("properties", {}).items():
            if key != "type" or "const" not in field:
                default = "required" if key in node.get("required", []) else _default(field)
                meaning = " ".join(field.get("description", "").split()).replace("|", "\\|")
                meaning = meaning.removesuffix(f" Default: {default.strip('`')}.")
                rows.append(f"| `{key}` | {self._kind(field)} | {default} | {meaning} |")
        return "\n".join(rows) if len(rows) > 2 else ""

    def _kind(self, field: Node) -> str:
        if isinstance(field.get("type"), list):
            return " or ".join(self._kind({"type": each}) for each in field["type"] if each != "null")
        if "x-kind" in field:
            return field["x-kind"]
        if "$ref" in field:
            name = field["$ref"].rpartition("/")[2]
            if name not in self._written:
                self._written.add(name)
                self._nested.append((name, field))
            return f"[{name}](#{name.lower()})"
        if choices := field.get("anyOf") or field.get("oneOf"):
            return " or ".join(dict.fromkeys(self._kind(each) for each in choices if each.get("type") != "null"))
        if "enum" in field or "const" in field:
            return ", ".join(f"`{choice}`" for choice in field.get("enum") or [field["const"]])
        if field.get("type") == "array" and "items" in field:
            return f"list of {self._kind(field['items'])}"
        if field.get("type") == "object" and isinstance(field.get("additionalProperties"), dict):
            return f"block of {self._kind(field['additionalProperties'])}"
        return _WORDS.get(kind := str(field.get("type", "any")), kind)


def _default(field: Node) -> str:
    default = field.get("default")
    return "" if default in (None, [], {}) else f"`{default if isinstance(default, str) else json.dumps(default)}`"

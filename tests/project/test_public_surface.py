"""What users rely on is recorded, so that a break shows. Run this file to record additions."""

import inspect
import json
import tempfile
from pathlib import Path

import typer

import gridkeel
from gridkeel.cli import main
from gridkeel.live.web.app import create_app
from gridkeel.site.community import Listing, Sharing
from gridkeel.site.schema import site_schema

RECORD = Path(__file__).with_name("public_surface.json")
EXAMPLES = Path(__file__).parents[2] / "examples"
DEMO, AT = EXAMPLES / "demo" / "site.yaml", ("--at", "2024-05-21T05:00")
WINDOW = ("--from", "2024-05-21T07:00", "--to", "2024-05-21T09:00")
JSON_COMMANDS = [
    ("check", DEMO),
    ("plan", DEMO, *AT),
    ("forecast", DEMO, *AT),
    ("backtest", DEMO, *WINDOW),
    ("bill", DEMO, *WINDOW),
    ("offer", DEMO, *AT, *WINDOW, "--price-per-kw", "1", "--set", "planning.scenarios=8"),
    ("sweep", DEMO, *AT, "--vary", "assets.battery.capacity_kwh=50", "--workers", "1"),
]


def python_names():
    for name in gridkeel.__all__:
        yield name
        if inspect.isfunction(value := getattr(gridkeel, name)):
            for place, each in enumerate(inspect.signature(value).parameters.values()):
                yield f"{name}({each.name})" if each.kind is each.KEYWORD_ONLY else f"{name}({place}: {each.name})"


def flags(printed):
    printed("--help")  # the commands register themselves on the first call
    from gridkeel.cli.app import app

    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts)


def site_keys():
    schema = site_schema()
    definitions = schema["$defs"]

    def keys(node, path, inside=()):
        if node.get("x-kind") == "series":
            return
        if (name := node.get("$ref", "").rpartition("/")[2]) and name not in inside:
            kind = definitions[name].get("properties", {}).get("type", {}).get("const")
            yield from keys(definitions[name], f"{path}[{kind}]" if kind else path, (*inside, name))
        yield from (f"{path}={choice}" for choice in node.get("enum", ()))
        for key, inner in node.get("properties", {}).items():
            yield f"{path}.{key}"
            if key != "device" or path == ".grid":  # the same block everywhere
                yield from keys(inner, f"{path}.{key}", inside)
        for inner in [
            *node.get("anyOf", ()),
            *node.get("oneOf", ()),
            node.get("items"),
            node.get("additionalProperties"),
        ]:
            if isinstance(inner, dict):
                yield from keys(inner, path, inside)

    yield from keys(schema, "")
    yield from keys(definitions["Series"], "series")
    yield from (f"community.{key}" for block in (Listing, Sharing) for key in block.model_fields)


def json_keys(printed):
    def keys(value, path):
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield f"{path}.{key}"
            yield from keys(inner[0] if isinstance(inner, list) and inner else inner, f"{path}.{key}")

    for command in JSON_COMMANDS:
        yield from keys(json.loads(printed(*command, "--json")), command[0])


def routes():
    paths = create_app(None, "token").openapi()["paths"]
    return (f"{method.upper()} {path}" for path, methods in paths.items() for method in methods)


def surface(printed):
    found = {"python": python_names(), "flags": flags(printed), "site": site_keys(), "json": json_keys(printed)}
    return {name: sorted(set(entries)) for name, entries in (found | {"routes": routes()}).items()}


def test_nothing_public_is_lost_and_all_is_recorded(cli):
    now = surface(lambda *arguments: cli(*arguments).out)
    for name, recorded in json.loads(RECORD.read_text()).items():
        assert set(recorded) - set(now[name]) == set(), f"{name}: users rely on these"
        assert set(now[name]) - set(recorded) == set(), f"{name}: run this file to record them"


def test_every_public_name_is_documented():
    page = (EXAMPLES.parent / "docs" / "python.md").read_text()
    assert [name for name in gridkeel.__all__ if f"`{name}" not in page] == []


if __name__ == "__main__":
    from contextlib import redirect_stdout, suppress

    def captured(*arguments):
        with tempfile.TemporaryFile("w+") as file:
            with redirect_stdout(file), suppress(SystemExit):
                main(list(map(str, arguments)))
            file.seek(0)
            return file.read()

    before = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    merged = {name: sorted({*entries, *before.get(name, ())}) for name, entries in surface(captured).items()}
    RECORD.write_text(json.dumps(merged, indent=0) + "\n")

"""What becomes of a flag that is given more than once, so that no value is lost in silence."""

import sys
from collections import defaultdict
from typing import Any

from typer.core import TyperGroup

from gridkeel.errors import printable

FLAGS = "gridkeel.flags"  # in the context's `meta`: each flag with its value, in the order of the command line
_ONE_FOR_EACH_KEY = ("--set", "--use", "--read", "--rename")


class Commands(TyperGroup):
    """Lists like `A,B` are joined. Of a single value the last counts, as scripts expect, and a note says so."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        params = getattr(command, "params", ())
        options = {flag: it for it in params for flag in it.opts if flag.startswith("-") and not it.is_flag}
        ctx.meta[FLAGS] = given = _flags_in(rest, options)
        values = defaultdict(list)
        for flag, value in given:
            option, (key, _, own) = options[flag], value.partition("=")
            if not option.multiple:
                values[option.opts[0], ""].append(value)
            elif flag in _ONE_FOR_EACH_KEY and "where." not in key:
                values[flag, key.strip()].append(own)
        end, joined = rest.index("--") if "--" in rest else len(rest), []
        for (flag, key), written in values.items():
            if len(set(written)) > 1 and (options[flag].metavar or "").startswith("A,B"):
                joined.append(f"{flag}={','.join(written)}")
            elif len(set(written)) > 1:
                # The values are not shown, since one that is set may be a secret.
                named = f"{flag} {key[:100]}".strip()
                print(printable(f"note: {named} is given {len(written)} times. Only the last counts."), file=sys.stderr)
        return name, command, [*rest[:end], *joined, *rest[end:]]


def _flags_in(arguments: list[str], options: dict[str, Any]) -> list[tuple[str, str]]:
    found, waiting = [], iter(arguments)
    for argument in waiting:
        flag, equals, value = argument.partition("=")
        if argument == "--":
            break
        if flag in options:
            found.append((flag, value if equals else next(waiting, "")))
    return found

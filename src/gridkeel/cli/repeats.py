"""What becomes of a flag that is given more than once, so that no value is lost in silence."""

import sys
from collections import defaultdict
from typing import Any

from typer.core import TyperGroup

from gridkeel.errors import printable

FLAGS = "gridkeel.flags"  # in the context's `meta`: each flag with its value, in the order of the command line


class Commands(TyperGroup):
    """Lists like `A,B` are joined. Of a single value the last counts, as scripts expect, and a note says so."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        params = getattr(command, "params", ())
        options = {flag: it for it in params for flag in it.opts if flag.startswith("--") and not it.is_flag}
        ctx.meta[FLAGS] = given = _flags_in(rest, options)
        values = defaultdict(list)
        for flag, value in given:
            values[options[flag].opts[0]].append(value)
        end = rest.index("--") if "--" in rest else len(rest)
        for flag, own in values.items():
            if options[flag].multiple or len(set(own)) == 1:
                continue
            if (options[flag].metavar or "").startswith("A,B"):
                rest = [*rest[:end], f"{flag}={','.join(own)}", *rest[end:]]
                end += 1
            else:
                text = f"note: {flag} takes one value, and was given {len(own)}. Only the last counts: {own[-1][:100]}"
                print(printable(text), file=sys.stderr)
        return name, command, rest


def _flags_in(arguments: list[str], options: dict[str, Any]) -> list[tuple[str, str]]:
    found, waiting = [], iter(arguments)
    for argument in waiting:
        flag, equals, value = argument.partition("=")
        if argument == "--":
            break
        if flag in options:
            found.append((flag, value if equals else next(waiting, "")))
    return found

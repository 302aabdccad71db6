"""Arguments in, one call, output out."""

import importlib
import io
import os
import pkgutil
import sys

from gridkeel.errors import InputError, printable, printable_lines


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exits with 0 when done, 2 on bad input, and 1 on anything else."""
    # The arrays are small: BLAS threads only fight the workers for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows, or an ASCII locale, lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    from gridkeel.cli import commands
    from gridkeel.cli.app import app

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    try:
        app(arguments, prog_name="gridkeel")
    except InputError as error:
        for problem in error.problems:
            print("error:", printable_lines(problem), file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        from gridkeel.readers.memory import memory_limit

        given = " ".join(sys.argv[1:] if arguments is None else arguments)
        remedy = "Use a shorter period, a longer step, fewer scenarios or fewer workers, or raise the limit."
        print(printable(f"error: `{given}` needs more than {memory_limit()}. {remedy}"), file=sys.stderr)
        sys.exit(1)
    except Exception as error:
        if os.environ.get("GRIDKEEL_DEBUG"):
            raise
        print(
            f"error: {type(error).__name__}: {printable(str(error))}\nSet GRIDKEEL_DEBUG=1 to see where.",
            file=sys.stderr,
        )
        sys.exit(1)

"""What to tell a user when a file does not fit in memory."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridkeel.errors import InputError


def memory_limit() -> str:
    """The lowest limit on this process's memory, in words."""
    limits = []
    if sys.platform != "win32":
        import resource

        limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with suppress(OSError, ValueError):  # a container's
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    lowest = min((limit for limit in limits if limit > 0), default=0)
    return f"the memory limit of {lowest / 2**20:,.0f} MB" if lowest else "the free memory of this machine"


@contextmanager
def reading(file: object) -> Iterator[None]:
    """Turn a lack of memory into an error that names the file, the limit and the remedy."""
    try:
        yield
    except MemoryError:
        name = ", ".join(file) if isinstance(file, list) else file
        raise InputError(
            f"{name}: needs more than {memory_limit()}. "
            "Export a shorter period, a coarser step or fewer columns, or raise the limit."
        ) from None

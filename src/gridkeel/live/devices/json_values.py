"""Numbers in what devices publish or answer."""

from typing import Any

from gridkeel.live.devices.driver import Garbage, Silent

_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_AWAY = ("", "unavailable", "unknown", "none", "null")


def field_of(message: Any, place: str) -> Any:
    """Return what stands at a dotted place. Raises LookupError if nothing does."""
    for key in place.split("."):
        if isinstance(message, list) and key.isdecimal():
            message = message[int(key)]
        elif isinstance(message, dict):
            message = message[key]
        else:
            raise LookupError(key)
    return message


def number_in(found: object, source: str) -> float:
    text = str(found).strip().strip('"')
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else float(text)
    except ValueError:
        if text.lower() in _AWAY:
            raise Silent(f"{source} says that the device is away.") from None
        raise Garbage(f"{source} carries {text[:40]!r}, which is no number. Does it need a `field`?") from None

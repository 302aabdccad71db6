"""Collects what is wrong in a file, so that one pass reports it all."""

from typing import Any, TypeVar

from pydantic import ValidationError

from gridkeel.errors import InputError
from gridkeel.model.settings import Place, Settings, explain
from gridkeel.site.document import Document

S = TypeVar("S", bound=Settings)
MOST_FAULTS = 100


class Faults:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._found: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, place: Place, *texts: str) -> None:
        self.add_worded(*(self._document.describe(place, text) for text in texts))

    def add_worded(self, *problems: str) -> None:
        """Raises InputError once there are too many to read."""
        self._found |= dict.fromkeys(problems)
        if len(self._found) > MOST_FAULTS:
            raise InputError(
                *list(self._found)[:MOST_FAULTS], f"{self._document.origin}: … and more. Mend these first."
            )

    def validated(self, kind: type[S], block: Any, place: Place, context: Any = None) -> S | None:
        """A block as settings, or None where it has faults."""
        try:
            return kind.model_validate(block, context=context)
        except ValidationError as error:
            for inner, text in map(explain, error.errors()):
                self.add((*place, *inner), text)
            return None

    def error(self) -> InputError:
        return InputError(*self._found)

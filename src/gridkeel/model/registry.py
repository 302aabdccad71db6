"""Kinds that register themselves, each in its own file."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")
Kind = TypeVar("Kind")


class Registry(Generic[T]):
    """A table of kinds by name, filled from the modules of some packages and from other distributions' entry points."""

    def __init__(self, *packages: str, entry_points: str | None = None) -> None:
        self._packages, self._entry_points = packages, entry_points
        self._kinds: dict[str, T] = {}
        self._searched = False

    def register(self, name: str) -> Callable[[Kind], Kind]:
        def add(kind: Kind) -> Kind:
            self._kinds[name] = kind  # type: ignore[assignment]
            return kind

        return add

    def get(self, name: str) -> T | None:
        """Return a kind by its name. One whose module has that name is found without importing the rest."""
        if name not in self._kinds and (module := self._modules().get(name)):
            importlib.import_module(module)
        return self._kinds[name] if name in self._kinds else self.all().get(name)

    def name_of(self, kind: object) -> str | None:
        """Return the name under which a kind that has been loaded is registered."""
        return next((name for name, each in self._kinds.items() if each is kind), None)

    def all(self) -> dict[str, T]:
        if not self._searched:
            for module in self._modules().values():
                importlib.import_module(module)
            if self._entry_points:
                from importlib.metadata import entry_points

                self._kinds |= {point.name: point.load() for point in entry_points(group=self._entry_points)}
            self._searched = True
        return dict(sorted(self._kinds.items()))

    def _modules(self) -> dict[str, str]:
        paths = {package: importlib.import_module(package).__path__ for package in self._packages}
        return {each.name: f"{key}.{each.name}" for key, path in paths.items() for each in pkgutil.iter_modules(path)}

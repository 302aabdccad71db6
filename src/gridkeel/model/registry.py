"""Kinds that register themselves, each in its own file."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")
Kind = TypeVar("Kind")


class Registry(Generic[T]):
    """Finds its kinds in the modules of a package, and in other distributions' entry points."""

    def __init__(self, package: str, entry_points: str | None = None) -> None:
        self._package, self._entry_points = package, entry_points
        self._kinds: dict[str, T] = {}
        self._searched = False

    def register(self, name: str) -> Callable[[Kind], Kind]:
        def add(kind: Kind) -> Kind:
            self._kinds[name] = kind  # type: ignore[assignment]
            return kind

        return add

    def get(self, name: str) -> T | None:
        """A kind by its name. One whose module has that name is found without importing the rest."""
        if name not in self._kinds and name in self._modules():
            importlib.import_module(f"{self._package}.{name}")
        return self._kinds[name] if name in self._kinds else self.all().get(name)

    def all(self) -> dict[str, T]:
        if not self._searched:
            for module in self._modules():
                importlib.import_module(f"{self._package}.{module}")
            if self._entry_points:
                from importlib.metadata import entry_points

                self._kinds |= {point.name: point.load() for point in entry_points(group=self._entry_points)}
            self._searched = True
        return dict(sorted(self._kinds.items()))

    def _modules(self) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(importlib.import_module(self._package).__path__)]

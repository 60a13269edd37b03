"""The built-in hazards by YAML name, and hazards and behaviours from other packages."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from bt_estop.errors import InputError
from bt_estop.hazards.answers import describe_error
from bt_estop.hazards.logic import AllOf, AnyOf, Debounce, Hysteresis, Not
from bt_estop.hazards.manual import Manual
from bt_estop.hazards.protocol import Hazard
from bt_estop.hazards.proximity import KeepOut, Person
from bt_estop.hazards.scan import Scan
from bt_estop.hazards.simple import Elapsed, Flag, Heartbeat
from bt_estop.hazards.touch import Contact, ExternalForce

HAZARD_GROUP = "bt_estop.hazards"
BEHAVIOUR_GROUP = "bt_estop.behaviours"

# `Predicate` is absent because loading a tree never evaluates code.
BUILT_IN: dict[str, Callable[..., Hazard]] = {
    "elapsed": Elapsed,
    "flag": Flag,
    "manual": Manual,
    "person": Person,
    "scan": Scan,
    "keep_out": KeepOut,
    "force": ExternalForce,
    "contact": Contact,
    "heartbeat": Heartbeat,
    "all": AllOf,
    "any": AnyOf,
    "not": Not,
    "debounce": Debounce,
    "hysteresis": Hysteresis,
}

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plugin:
    """An entry point of an installed package, which only `load` imports.

    Attributes:
        entry_point: Where it is.
        conflict: Why its name cannot be used, if it cannot.
    """

    entry_point: EntryPoint
    conflict: str | None = None

    @property
    def name(self) -> str:
        """What trees call it."""
        return self.entry_point.name

    @property
    def distribution(self) -> str:
        """The name and version of the package that provides it."""
        package = self.entry_point.dist
        return f"{package.name} {package.version}" if package else "an unknown package"

    def load(self) -> Callable[..., Any]:
        """Import its class or factory, or raise `InputError` with its name, package and error."""
        title = f"plugin '{self.name}' from {self.distribution}"
        if self.conflict:
            raise InputError(f"{title} cannot be used: {self.conflict}")
        try:
            factory = self.entry_point.load()
        except (Exception, SystemExit) as error:
            raise InputError(f"{title} is broken: {describe_error(error)}") from error
        if not callable(factory):
            raise InputError(f"{title} is broken: {self.entry_point.value} is not callable")
        is_hazard_class = self.entry_point.group == HAZARD_GROUP and isinstance(factory, type)
        if is_hazard_class and not hasattr(factory, "check"):
            raise InputError(f"{title} is broken: {self.entry_point.value} has no check method")
        return factory


class Catalogue:
    """Built-ins and the plugins of one entry-point group, by name.

    Args:
        group: `HAZARD_GROUP` or `BEHAVIOUR_GROUP`.
        built_in: The constructors whose names no plugin may take.
    """

    def __init__(self, group: str, built_in: Mapping[str, Callable[..., Any]]) -> None:
        self._group = group
        self._built_in = built_in
        self._warned: set[Plugin] = set()

    @cached_property
    def plugins(self) -> tuple[Plugin, ...]:
        """Every installed plugin in order of name, broken or not. Imports none of them."""
        found = [Plugin(entry) for entry in entry_points(group=self._group)]
        found.sort(key=lambda plugin: plugin.name)
        return tuple(Plugin(plugin.entry_point, self._conflict(plugin, found)) for plugin in found)

    def names(self) -> list[str]:
        """Every name that a tree may use, built-ins first."""
        return list(dict.fromkeys([*self._built_in, *(plugin.name for plugin in self.plugins)]))

    def find(self, name: str) -> Callable[..., Any] | None:
        """Return the constructor called `name`, or None. A broken plugin raises `InputError`."""
        claims = [plugin for plugin in self.plugins if plugin.name == name]
        if name not in self._built_in:
            return claims[0].load() if claims else None
        for plugin in set(claims) - self._warned:
            self._warned.add(plugin)
            logger.warning("using the built-in %r, not the one from %r", name, plugin.distribution)
        return self._built_in[name]

    def _conflict(self, plugin: Plugin, found: list[Plugin]) -> str | None:
        if plugin.name in self._built_in:
            return "a built-in has that name"
        for other in found:
            if other.name == plugin.name and other.entry_point.value != plugin.entry_point.value:
                return f"{other.distribution} provides that name too; uninstall one of them"
        return None

"""The registry of a stage's methods: built-in ones, and plugins found through entry points."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from bss_cli.core.settings import Method, MethodSettings
from bss_cli.errors import BssError, RecipeError, is_out_of_memory

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Entry = TypeVar("Entry", bound=Method)
Result = TypeVar("Result")

_REMEDY = "Fix or uninstall that package, or choose another method."


class Registry(Mapping[str, Entry], Generic[Entry]):
    """Maps names to usable methods. Plugins are searched only for a name that is not built in."""

    def __init__(self, group: str | None, *methods: Entry) -> None:
        self._group, self._kind = group, type(methods[0])
        self._own: dict[str, Entry] = {
            one.settings.model_fields["method"].default: one for one in methods
        }
        self._ready = dict(self._own)

    def __getitem__(self, name: str) -> Entry:
        if name not in self._ready:
            self._ready[name] = self._load(self._point(name))
        return self._ready[name]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.names()

    def __iter__(self) -> Iterator[str]:
        yield from self._own
        yield from (point.name for point in self._points if not self._fault(point))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def names(self) -> Iterator[str]:
        """The names of all methods, including broken plugins. No plugin is imported."""
        yield from self._own
        yield from (point.name for point in self._points)

    def faults(self) -> list[str]:
        """An error message for each plugin method that cannot be loaded."""
        return list(filter(None, map(self._fault, self._points)))

    def package(self, name: str) -> dict[str, str] | None:
        """The name and version of the package that provides a method; None for a built-in one."""
        found = None if name in self._own else self._point(name).dist
        return {"package": found.name, "version": found.version} if found else None

    def checked(self, name: str, run: Callable[[], Result], fault: Callable[[Any], str]) -> Result:
        """Run a method. If a plugin raises or returns a bad result, the error names its package.

        `fault` describes what is wrong with a result, and returns "" for a valid one.
        """
        if name in self._own:
            return run()
        who = self._describe(point := self._point(name))
        try:
            result = run()
        except (Exception, SystemExit) as error:
            if is_out_of_memory(error):
                raise
            raise BssError(f"{who} failed ({_cause(error, point)}). {_REMEDY}") from error
        if wrong := fault(result):
            raise BssError(f"{who} {wrong}. {_REMEDY}")
        return result

    @cached_property
    def _points(self) -> list["EntryPoint"]:
        from importlib.metadata import entry_points  # slow, since it reads every package

        points = entry_points(group=self._group) if self._group else ()
        return sorted(points, key=lambda point: point.name)

    def _point(self, name: str) -> "EntryPoint":
        return {point.name: point for point in self._points}[name]

    def _fault(self, point: "EntryPoint") -> str | None:
        try:
            self._load(point)
        except RecipeError as error:
            return str(error)
        return None

    def _load(self, point: "EntryPoint") -> Entry:
        who = self._describe(point)
        if sum(name == point.name for name in self.names()) > 1:
            raise RecipeError(f"{who} has the name of another method, and is ignored. Rename it.")
        try:
            method = point.load()
            if not isinstance(method, self._kind) or not issubclass(
                method.settings, MethodSettings
            ):
                raise TypeError(f"{point.value} is no {self._kind.__name__} with MethodSettings")
            method.settings.model_json_schema()
        except (Exception, SystemExit) as error:
            raise RecipeError(
                f"{who} cannot be loaded ({_cause(error, point)}). {_REMEDY}"
            ) from None
        return method

    def _describe(self, point: "EntryPoint") -> str:
        return f"the method '{point.name}' of the package {point.dist.name if point.dist else '?'}"


def _cause(error: BaseException, point: "EntryPoint") -> str:
    """Describe a plugin's exception, with the file and line in the plugin where it arose."""
    top = point.module.partition(".")[0]
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [one for one in frames if top in Path(one.filename).with_suffix("").parts]
    places = [f", in {one.filename}, line {one.lineno}" for one in theirs[-1:]]
    return f"{type(error).__name__}: {error}{''.join(places)}"

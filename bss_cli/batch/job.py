"""What is to be done for one input, and how it went. Both travel between processes."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bss_cli.result.report import Report

STDIN = Path("-")


def is_pipe(path: Path) -> bool:
    """Whether it can be read only once."""
    with suppress(OSError):
        return path == STDIN or path.is_fifo()
    return False


@dataclass(frozen=True)
class Options:
    """What all jobs of a batch share. It has either a recipe to learn by or filters to apply."""

    recipe: dict[str, Any] = field(default_factory=dict)
    config: str = ""  # the recipe's name or path and its `overrides`, as the user gave them
    overrides: tuple[str, ...] = ()
    filters: Path | None = None
    sources: int | Literal["auto"] | None = None
    channels: tuple[int, ...] | None = None
    encoding: str = "float"
    exports: tuple[str, ...] = ()
    html: bool = False
    images: bool = False
    transcribe: tuple[str, str | None] | None = None  # by this model, and in this language
    index: Path | None = None  # a batch's page, to which each result's leads back
    overwrite: bool = False
    threads: int = 1
    raw: str | None = None  # the format of inputs without a header
    stack: bool = False
    join: bool = False
    names: tuple[str, ...] = ()  # the microphones' owners

    @property
    def extras(self) -> list[str]:
        """What is written beside the sources. It can be added to a result later."""
        return [*self.exports, *["html"] * self.html, *["images"] * self.images]


@dataclass(frozen=True)
class Job:
    """One recording and its result folder."""

    inputs: tuple[Path, ...]  # several are its microphones, its parts, or both
    folder: Path
    references: tuple[Path, ...]
    options: Options
    turns: Path | None = None
    copies: dict[Path, Path] = field(default_factory=dict)  # of the pipes among its files

    @property
    def files(self) -> list[Path]:
        """The inputs as they are on disk."""
        return [self.copies.get(path, path) for path in self.inputs]

    @property
    def paths(self) -> list[str]:
        """The inputs as a report names them."""
        return [str(path if path == STDIN else path.absolute()) for path in self.inputs]

    @property
    def short_name(self) -> str:
        """The input, as tables name it."""
        more = len(self.inputs) - 1
        return f"{self.inputs[0]} + {more} more" if more else self.name

    @property
    def name(self) -> str:
        """The input, as messages name it."""
        return " + ".join(map(str, self.inputs))


@dataclass(frozen=True)
class Outcome:
    """A job's result: a report unless it failed, else the error."""

    job: Job
    status: Literal["done", "skipped", "failed"]
    report: Report | None = None
    error: str | None = None

    @property
    def warnings(self) -> list[str]:
        """The report's warnings in words."""
        return [warning["message"] for warning in self.figure("warnings") or []]

    def figure(self, *keys: str) -> Any:
        """The report's value under these keys, or None."""
        value: Any = self.report
        for key in keys:
            value = (value or {}).get(key)
        return value

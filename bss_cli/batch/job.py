"""What is to be done for one input, and how it went. Both travel between processes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bss_cli.outputs.report import Report

STDIN = Path("-")


@dataclass(frozen=True)
class Options:
    """What all jobs of a batch share. It has either a recipe to learn by or filters to apply."""

    recipe: dict[str, Any] = field(default_factory=dict)
    filters: Path | None = None
    sources: int | Literal["auto"] | None = None
    channels: tuple[int, ...] | None = None
    encoding: str = "float"
    exports: tuple[str, ...] = ()
    html: bool = False
    overwrite: bool = False
    threads: int = 1
    raw: str | None = None  # the format of inputs without a header
    stack: bool = False
    join: bool = False
    names: tuple[str, ...] = ()  # the microphones' owners


@dataclass(frozen=True)
class Job:
    """One recording and its result folder."""

    inputs: tuple[Path, ...]  # several are its microphones, its parts, or both
    folder: Path
    references: tuple[Path, ...]
    options: Options
    turns: Path | None = None
    stdin: Path | None = None  # a copy of standard input, if that is among the inputs

    @property
    def files(self) -> list[Path]:
        """The inputs as they are on disk."""
        return [self.stdin if self.stdin and path == STDIN else path for path in self.inputs]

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

"""What is to be done for one input, and how it went. Both travel between processes."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bss_cli.evaluation.records import Scores
from bss_cli.result.records import AudioFormat
from bss_cli.result.report import Result
from bss_cli.words import Wording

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
    encoding: AudioFormat = "float"
    exports: tuple[str, ...] = ()
    html: bool = False
    images: bool = False
    transcribe: Wording | None = None
    index: Path | None = None  # a batch's page, to which each result's leads back
    overwrite: bool = False
    threads: int = 1
    raw: str | None = None  # the format of inputs without a header
    stack: bool = False
    join: bool = False
    offsets: tuple[tuple[str, float], ...] = ()  # stacked files, and their starts in seconds
    names: tuple[str, ...] = ()  # the microphones' owners

    @property
    def extras(self) -> list[str]:
        """What is written beside the sources. It can be added to a result later."""
        switches = {"html": self.html, "images": self.images}
        return [*self.exports, *(name for name, is_on in switches.items() if is_on)]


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
    """How a job went: it has a result unless it failed, and then it has the error."""

    job: Job
    status: Literal["done", "skipped", "failed"]
    result: Result | None = None
    error: str | None = None

    @property
    def warnings(self) -> list[str]:
        """The result's warnings in words."""
        return [warning.message for warning in self.result.warnings] if self.result else []

    @property
    def scores(self) -> Scores | None:
        """The result's scores, if it had references."""
        return self.result.scores if self.result else None

    @property
    def sdr_gain_db(self) -> float | None:
        """The mean SDR improvement."""
        bss_eval = self.scores.bss_eval if self.scores else None
        return bss_eval.mean_sdr_improvement_db if bss_eval else None

    @property
    def sir_gain_db(self) -> float | None:
        """The mean improvement of the papers' SIR."""
        return self.scores.sir.mean_improvement_db if self.scores and self.scores.sir else None

    @property
    def blind_overlap(self) -> float | None:
        """The blind measure of the outputs."""
        measure = self.result.blind_measure if self.result else None
        return measure.overlap if measure else None

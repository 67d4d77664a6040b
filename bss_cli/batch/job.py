"""A job, which is the work for one recording, and its outcome. Both are sent between processes."""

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
    """Whether the path is standard input or a pipe, and so can be read only once."""
    with suppress(OSError):
        return path == STDIN or path.is_fifo()
    return False


@dataclass(frozen=True)
class Options:
    """The options of a job. They hold either a recipe to separate with or filters to apply."""

    recipe: dict[str, Any] = field(default_factory=dict)
    config: str = ""  # the recipe's name or path, as the user gave it
    overrides: tuple[str, ...] = ()
    filters: Path | None = None
    sources: int | Literal["auto"] | None = None
    channels: tuple[int, ...] | None = None
    encoding: AudioFormat = "float"
    exports: tuple[str, ...] = ()
    html: bool = False
    images: bool = False
    transcribe: Wording | None = None
    index: Path | None = None  # the batch's index.html, to which each result's page links
    overwrite: bool = False
    threads: int = 1
    raw: str | None = None  # the format of inputs without a header
    stack: bool = False
    join: bool = False
    offsets: tuple[tuple[str, float], ...] = ()  # (file name, start in seconds) from `--offset`
    names: tuple[str, ...] = ()  # the person at each microphone

    @property
    def extras(self) -> list[str]:
        """The names of the requested optional outputs: the exports, "html" and "images".

        These outputs can also be added to an existing result.
        """
        switches = {"html": self.html, "images": self.images}
        return [*self.exports, *(name for name, is_on in switches.items() if is_on)]


@dataclass(frozen=True)
class Job:
    """One recording and its result folder."""

    # The recording's files. There may be one per microphone, one per consecutive part, or both.
    inputs: tuple[Path, ...]
    folder: Path
    references: tuple[Path, ...]
    options: Options
    turns: Path | None = None
    copies: dict[Path, Path] = field(default_factory=dict)  # maps each pipe to its temporary copy

    @property
    def files(self) -> list[Path]:
        """The input files to read, with each pipe replaced by its temporary copy."""
        return [self.copies.get(path, path) for path in self.inputs]

    @property
    def paths(self) -> list[str]:
        """The input paths as the report stores them: absolute, or `-` for standard input."""
        return [str(path if path == STDIN else path.absolute()) for path in self.inputs]

    @property
    def short_name(self) -> str:
        """A short name for tables: the first input file, and how many more there are."""
        more = len(self.inputs) - 1
        return f"{self.inputs[0]} + {more} more" if more else self.name

    @property
    def name(self) -> str:
        """The full name for messages: all input files, joined by " + "."""
        return " + ".join(map(str, self.inputs))


@dataclass(frozen=True)
class Outcome:
    """The outcome of a job. A failed job has an `error`, and any other has a `result`."""

    job: Job
    status: Literal["done", "skipped", "failed"]
    result: Result | None = None
    error: str | None = None

    @property
    def warnings(self) -> list[str]:
        """The messages of the result's warnings."""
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
        """The mean SIR improvement, measured by passing each source image through the separator."""
        return self.scores.sir.mean_improvement_db if self.scores and self.scores.sir else None

    @property
    def blind_overlap(self) -> float | None:
        """How much the outputs overlap, measured without references. Lower is better."""
        measure = self.result.blind_measure if self.result else None
        return measure.overlap if measure else None

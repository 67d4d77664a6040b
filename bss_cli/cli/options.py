"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from bss_cli.errors import UsageError, require_pages
from bss_cli.recipe.bundled import bundled

DEFAULT_OUT = Path("separated")


class Format(StrEnum):
    """The choices of `--format`."""

    float = "float"
    pcm16 = "pcm16"
    pcm24 = "pcm24"
    flac = "flac"


class Export(StrEnum):
    """The choices of `--export`."""

    npz = "npz"
    text = "text"
    labels = "labels"
    reaper = "reaper"
    otio = "otio"
    mix = "mix"


def complete_recipe(incomplete: str) -> list[str]:
    """The bundled recipes and the YAML files that start with what was typed."""
    folder = incomplete[: incomplete.rfind("/") + 1]
    files = sorted(folder + path.name for path in Path(folder).glob("*.y*ml"))
    return [name for name in [*bundled(), *files] if name.startswith(incomplete)]


def parse_sources(text: str | None) -> int | Literal["auto"] | None:
    """The value of `-n`."""
    if text is None or text == "auto":
        return None if text is None else "auto"
    try:
        return int(text)
    except ValueError:
        raise UsageError(f"-n {text}: give a number of sources, or auto to count them.") from None


def parse_channels(text: str | None) -> tuple[int, ...] | None:
    """`1,3` or `1-4` as channel numbers."""
    if text is None:
        return None
    numbers: list[int] = []
    for part in text.replace(" ", "").split(","):
        first, _, last = part.partition("-")
        valid = all(end.isdecimal() and 0 < int(end) < 10_000 for end in (first, last or first))
        numbers += range(int(first), int(last or first) + 1) if valid else [0]
    if 0 in numbers or len(set(numbers)) < max(2, len(numbers)):
        raise UsageError(
            f"--channels {text}: give two or more different channels, counted from 1, "
            "like 1,3 or 1-4."
        )
    return tuple(numbers)


def parse_names(text: str | None) -> tuple[str, ...]:
    """The value of `--names`."""
    names = () if text is None else tuple(name.strip() for name in text.split(","))
    if text is not None and not any(names):
        raise UsageError("--names is empty. Give a name for each channel, like Anna,Ben.")
    return names


def check_raw(raw: str | None) -> None:
    """Refuse a bad `--raw` before any work."""
    from bss_cli.audio.sndfile import raw_options

    if raw is not None:
        raw_options(raw)


def check_html(html: bool) -> None:
    """Refuse `--html` before any work if its extra is missing."""
    if html:
        require_pages()


Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT...", help="Audio files or folders; - is standard input.", readable=False
    ),
]
Out = Annotated[Path, Option("--out", "-o", metavar="DIR", help="Where the result folders go.")]
Sources = Annotated[
    str | None,
    Option(
        "--sources",
        "-n",
        metavar="N",
        help="How many sources, or auto to count them. Default: one per channel; adaptive counts.",
    ),
]
Dereverb = Annotated[
    bool, Option("--dereverb", help="Keep each source's direct sound and its first 50 ms.")
]
Refs = Annotated[
    list[str] | None,
    Option(
        "--refs",
        metavar="REFS",
        help="Score against references: a folder, or a file (repeatable). "
        "{dir} and {stem} stand for each input's folder and name.",
    ),
]
Turns = Annotated[
    str | None,
    Option(
        "--turns",
        metavar="FILE",
        help="Who speaks when, as RTTM, for -c adaptive. Takes {dir} and {stem} as --refs does.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a recipe key (repeatable)."),
]
Glob = Annotated[
    str | None,
    Option(
        "--glob",
        metavar="PATTERN",
        help="What to take from a folder. Default: the audio files directly in it.",
    ),
]
Channels = Annotated[
    str | None, Option("--channels", metavar="LIST", help="Use these channels only, like 1,3.")
]
Raw = Annotated[
    str | None,
    Option(
        "--raw",
        metavar="FORMAT,RATE,CHANNELS",
        help="The inputs are samples without a header, like s16le,16000,6.",
    ),
]
Stack = Annotated[
    bool,
    Option("--stack", help="The files, or each folder's, are the microphones of one recording."),
]
Join = Annotated[
    bool,
    Option("--join", help="The files, or each folder's, are consecutive parts of one recording."),
]
Names = Annotated[
    str | None,
    Option("--names", metavar="A,B,C", help="The microphones' owners, in the channels' order."),
]
Exports = Annotated[
    list[Export] | None,
    Option(
        "--export",
        help="Also write a mixdown (mix), an editor's project (reaper, otio), the turns (labels) "
        "or the filters (npz, text); repeatable.",
    ),
]
Encoding = Annotated[
    Format,
    Option(
        "--format", help="The sources' sample format. Loud sources are turned down, never clipped."
    ),
]
Jobs = Annotated[
    int | None,
    Option("--jobs", "-j", metavar="N", min=1, help="Cores to use. Default: all usable ones."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Send the jobs to a Dask cluster.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a different existing result.")]
Html = Annotated[bool, Option("--html", help="Also write a page to look at and listen to.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object per line, and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]

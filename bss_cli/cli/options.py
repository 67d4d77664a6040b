"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from bss_cli.errors import require_pages
from bss_cli.recipe.bundled import bundled
from bss_cli.words import DEFAULT_MODEL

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
    textgrid = "textgrid"
    eaf = "eaf"
    csv = "csv"
    reaper = "reaper"
    otio = "otio"
    mix = "mix"
    mp3 = "mp3"


def complete_recipe(incomplete: str) -> list[str]:
    """The bundled recipes and the YAML files that start with what was typed."""
    folder = incomplete[: incomplete.rfind("/") + 1]
    files = sorted(folder + path.name for path in Path(folder).glob("*.y*ml"))
    return [name for name in [*bundled(), *files] if name.startswith(incomplete)]


def recipe_settings(
    overrides: list[str] | None, dereverb: bool = False, loudness: float | None = None
) -> list[str]:
    """`--set`, and the options that stand for a recipe's key."""
    louder = [] if loudness is None else [f"mixdown.loudness={loudness}"]
    return [*(overrides or ()), *(["dereverb=true"] if dereverb else []), *louder]


def extras(exports: list[Export] | None, html: bool) -> list[str]:
    """The names of the exports, and "html" if a page is asked for."""
    names = [export.value for export in exports or ()]
    return [*names, "html"] if html else names


def check_raw(raw: str | None) -> None:
    """Refuse a bad `--raw` before any work."""
    from bss_cli.audio.sndfile import raw_options

    if raw is not None:
        raw_options(raw)


def out_option(text: str) -> Any:
    """`-o`, with this help."""

    def folder(path: Path | None) -> Path | None:
        if path == Path("-"):
            raise BadParameter("files cannot go to standard output. For a stream, use `bss live`.")
        return path

    return Option("--out", "-o", metavar="DIR", help=text, callback=folder)


def check_html(html: bool) -> None:
    """Refuse `--html` before any work if its extra is missing."""
    if html:
        require_pages()


_INPUTS = Argument(
    metavar="INPUT...", help="Audio files or folders; - is standard input.", readable=False
)
Inputs = Annotated[list[Path], _INPUTS]
OptionalInputs = Annotated[list[Path] | None, _INPUTS]
Manifest = Annotated[
    Path | None,
    Option(
        "--manifest",
        metavar="FILE",
        help="A CSV table with a row per recording: input, and any of name, sources, recipe, "
        "channels, names, refs and turns.",
        readable=False,
    ),
]
Out = Annotated[Path, out_option("Where the result folders go.")]
Config = Annotated[
    str,
    Option(
        "--config",
        "-c",
        metavar="RECIPE",
        help="A YAML file, or the name of a bundled recipe.",
        autocompletion=complete_recipe,
    ),
]
Sources = Annotated[
    str | None,
    Option(
        "--sources",
        "-n",
        metavar="N",
        help="How many sources, or auto to count them. The default recipe counts them, and the "
        "others give one per channel.",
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
        help="Who speaks when, as RTTM. Takes {dir} and {stem} as --refs does.",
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
Offsets = Annotated[
    list[str] | None,
    Option(
        "--offset",
        metavar="FILE=SECONDS",
        help="How much later than the others a stacked file starts, if it shares no sound with "
        "them (repeatable).",
    ),
]
Names = Annotated[
    str | None,
    Option("--names", metavar="A,B,C", help="The microphones' owners, in the channels' order."),
]
Exports = Annotated[
    list[Export] | None,
    Option(
        "--export",
        help="Also write a mixdown (mix, mp3), an editor's project (reaper, otio), the turns "
        "(labels, textgrid, eaf, csv) or the filters (npz, text); repeatable.",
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
Images = Annotated[
    bool, Option("--images", help="Also write each source as every used microphone hears it.")
]
Loudness = Annotated[
    float | None,
    Option(
        "--loudness", metavar="LUFS", help="Of the mixdown. Default: -16; broadcasters want -23."
    ),
]
Transcribe = Annotated[
    bool, Option("--transcribe", help="Also write who said what, as text and as subtitles.")
]
Model = Annotated[
    str | None,
    Option(
        "--model",
        metavar="NAME_OR_FOLDER",
        help="A Whisper model: tiny, base, small, medium, large, turbo, a name on Hugging Face "
        f"or a folder. Default: {DEFAULT_MODEL}.",
    ),
]
Language = Annotated[
    str | None,
    Option("--language", metavar="CODE", help="Like en or de. Default: detected for each turn."),
]
Vocabulary = Annotated[
    list[str] | None,
    Option("--vocabulary", metavar="TERM,TERM", help="Names and terms, as they should be spelled."),
]
Html = Annotated[bool, Option("--html", help="Also write a page to look at and listen to.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object per line, and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]

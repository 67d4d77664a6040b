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
    """The `--set` overrides, plus the ones that `--dereverb` and `--loudness` stand for."""
    louder = [] if loudness is None else [f"mixdown.loudness={loudness}"]
    return [*(overrides or ()), *(["dereverb=true"] if dereverb else []), *louder]


def extras(exports: list[Export] | None, html: bool) -> list[str]:
    """The names of the optional outputs: each `--export` format, plus "html" for `--html`."""
    names = [export.value for export in exports or ()]
    return [*names, "html"] if html else names


def check_raw(raw: str | None) -> None:
    """Refuse a bad `--raw` before any work."""
    from bss_cli.audio.sndfile import raw_options

    if raw is not None:
        raw_options(raw)


def out_option(text: str) -> Any:
    """The `--out` option, with `text` as its help."""

    def folder(path: Path | None) -> Path | None:
        if path == Path("-"):
            raise BadParameter("files cannot go to standard output. For a stream, use `bss live`.")
        return path

    return Option("--out", "-o", metavar="DIR", help=text, callback=folder)


def check_html(html: bool) -> None:
    """Refuse `--html` before any work starts if its optional dependencies are not installed."""
    if html:
        require_pages()


_INPUTS = Argument(
    metavar="INPUT...",
    help="The audio files to process, or folders of audio files. Use - for standard input.",
    readable=False,
)
Inputs = Annotated[list[Path], _INPUTS]
OptionalInputs = Annotated[list[Path] | None, _INPUTS]
Manifest = Annotated[
    Path | None,
    Option(
        "--manifest",
        metavar="FILE",
        help="Take the recordings from this CSV table, one per row. It needs the column input, "
        "and may have name, sources, recipe, channels, names, refs and turns.",
        readable=False,
    ),
]
Out = Annotated[Path, out_option("Write the results below this folder.")]
Config = Annotated[
    str,
    Option(
        "--config",
        "-c",
        metavar="RECIPE",
        help="Use this recipe (the methods and their settings): a YAML file, or a bundled recipe "
        "that `bss recipes` lists.",
        autocompletion=complete_recipe,
    ),
]
Sources = Annotated[
    str | None,
    Option(
        "--sources",
        "-n",
        metavar="N",
        help="Separate this many sources, or give auto to have them counted. Without this option, "
        "the default recipe counts them, and the other recipes give one per channel.",
    ),
]
Dereverb = Annotated[
    bool,
    Option(
        "--dereverb",
        help="Reduce reverberation, keeping each source's direct sound and the first 50 ms of its "
        "reflections.",
    ),
]
Refs = Annotated[
    list[str] | None,
    Option(
        "--refs",
        metavar="REFS",
        help="Score the result against these true source signals, given as a folder or a file. "
        "Can be repeated. {dir} and {stem} stand for the folder and name of each input file.",
    ),
]
Turns = Annotated[
    str | None,
    Option(
        "--turns",
        metavar="FILE",
        help="Read who speaks when from this RTTM file. {dir} and {stem} stand for the folder and "
        "name of each input file.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override one setting of the recipe, like stft.frame_ms=512. Can be repeated.",
    ),
]
Glob = Annotated[
    str | None,
    Option(
        "--glob",
        metavar="PATTERN",
        help="Take the files that match this pattern from each input folder. Default: the audio "
        "files directly in the folder.",
    ),
]
Channels = Annotated[
    str | None,
    Option(
        "--channels",
        metavar="LIST",
        help="Use only these channels, counted from 1, like 1,3 or 1-4.",
    ),
]
Raw = Annotated[
    str | None,
    Option(
        "--raw",
        metavar="FORMAT,RATE,CHANNELS",
        help="Read the inputs as raw samples without a header, in this format, like s16le,16000,6.",
    ),
]
Stack = Annotated[
    bool,
    Option(
        "--stack",
        help="Treat the input files, or the files in each input folder, as the microphones of one "
        "recording.",
    ),
]
Join = Annotated[
    bool,
    Option(
        "--join",
        help="Treat the input files, or the files in each input folder, as consecutive parts of "
        "one recording.",
    ),
]
Offsets = Annotated[
    list[str] | None,
    Option(
        "--offset",
        metavar="FILE=SECONDS",
        help="With --stack, say how many seconds after the others this file starts. This is "
        "needed only if it shares no sound with them. Can be repeated.",
    ),
]
Names = Annotated[
    str | None,
    Option(
        "--names", metavar="A,B,C", help="Name the person at each microphone, in channel order."
    ),
]
Exports = Annotated[
    list[Export] | None,
    Option(
        "--export",
        help="Also write a mixdown (mix, mp3), a project for an audio or video editor (reaper, "
        "otio), the speaker turns (labels, textgrid, eaf, csv) or the filters (npz, text). "
        "Can be repeated.",
    ),
]
Encoding = Annotated[
    Format,
    Option(
        "--format",
        help="Write the separated tracks in this sample format. Tracks that would clip are turned "
        "down.",
    ),
]
Jobs = Annotated[
    int | None,
    Option(
        "--jobs",
        "-j",
        metavar="N",
        min=1,
        help="Use this many CPU cores. Default: all that are available.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run the jobs on the Dask cluster whose scheduler has this address.",
    ),
]
Overwrite = Annotated[
    bool,
    Option("--overwrite", help="Replace an existing result that differs from the one requested."),
]
Images = Annotated[
    bool,
    Option(
        "--images",
        help="Also write each source's image, which is the source as picked up by every "
        "microphone that was used.",
    ),
]
Loudness = Annotated[
    float | None,
    Option(
        "--loudness",
        metavar="LUFS",
        help="Set the loudness of the mixdown. Default: -16. For broadcast, use -23.",
    ),
]
Transcribe = Annotated[
    bool,
    Option(
        "--transcribe", help="Also write a transcript of who said what, as text and as subtitles."
    ),
]
Model = Annotated[
    str | None,
    Option(
        "--model",
        metavar="NAME_OR_FOLDER",
        help="Transcribe with this Whisper model: tiny, base, small, medium, large, turbo, a name "
        f"on Hugging Face or a folder. Default: {DEFAULT_MODEL}.",
    ),
]
Language = Annotated[
    str | None,
    Option(
        "--language",
        metavar="CODE",
        help="Transcribe in this language, like en or de. Default: the language is detected for "
        "each turn.",
    ),
]
Vocabulary = Annotated[
    list[str] | None,
    Option(
        "--vocabulary",
        metavar="TERM,TERM",
        help="List names and terms that the transcript should spell as given.",
    ),
]
Html = Annotated[
    bool, Option("--html", help="Also write an HTML page for viewing the results in a browser.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object per line, and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]

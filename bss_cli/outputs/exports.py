"""The files that follow from a result's sources and its report: turns, projects and the mixdown."""

from collections.abc import Collection
from pathlib import Path

from bss_cli.audio.writing import ENCODINGS, write_sources
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage, watched
from bss_cli.core.separator import Separator
from bss_cli.core.text import write_text
from bss_cli.core.turns import Turn
from bss_cli.errors import UsageError, require_extra
from bss_cli.outputs.annotations import FORMATS, annotation
from bss_cli.outputs.folder import carry_over
from bss_cli.outputs.reaper import write_project
from bss_cli.outputs.report import (
    Report,
    stored_file,
    stored_origin,
    stored_spans,
)
from bss_cli.outputs.results import open_sources
from bss_cli.outputs.rttm import TURNS_NAME, rttm_text
from bss_cli.outputs.transcripts import write_transcript
from bss_cli.words.transcript import Transcript

EXPORTS = ("npz", "text", *FORMATS, "reaper", "otio", "mix")
MIXDOWN_NAME = "mixdown.wav"


def check_exports(exports: Collection[str], has_turns: bool) -> None:
    """Refuse, before any work, what cannot be written."""
    if unknown := sorted(set(exports) - set(EXPORTS)):
        raise UsageError(f"there is no export '{unknown[0]}'. Choose from {', '.join(EXPORTS)}.")
    if (kinds := sorted(FORMATS.keys() & set(exports))) and not has_turns:
        raise UsageError(
            f"--export {kinds[0]} needs turns, which this recipe does not find. Add -c adaptive."
        )
    if "otio" in exports:
        require_extra("otio", "--export otio", "opentimelineio")


def write_texts(
    folder: Path, report: Report, exports: Collection[str], transcript: Transcript | None
) -> None:
    """Write turns.rttm, any transcript, and the turns in the formats that are asked for."""
    if "turns" in report:
        turns = [Turn(**turn) for turn in report["turns"]]
        write_text(folder / TURNS_NAME, rttm_text(Path(report["input"]["path"]).stem, turns))
    if transcript:
        write_transcript(folder, report, transcript)
    for kind in FORMATS.keys() & set(exports):
        name, text = annotation(kind, report, transcript)
        write_text(folder / name, text)


def write_exports(
    folder: Path, report: Report, exports: Collection[str], transcript: Transcript | None
) -> Report:
    """Write the texts and all else that is asked for; return what the report gains."""
    write_texts(folder, report, exports, transcript)
    if not {"reaper", "otio", "mix"} & set(exports):
        return {}
    sources, encoding = open_sources(folder, report), report["output"]["format"]
    seconds, rest = sources.length / sources.rate, stored_file(report, "rest")
    if "reaper" in exports:
        write_project(folder, report, seconds, rest if (folder / rest).exists() else None)
    if "otio" in exports:
        from bss_cli.outputs.otio import write_timeline  # an optional extra

        write_timeline(folder, report, seconds)
    if "mix" not in exports:
        return {}
    from bss_cli.outputs.finishing.mixdown import mix_down  # SciPy is slow to import

    with stage("mixdown"):
        spans = stored_spans(report) if "turns" in report else None
        mix = mix_down(watched(sources), spans)
        own = ENCODINGS["pcm16" if encoding == "pcm16" else "pcm24"]
        write_sources({folder / MIXDOWN_NAME: 1}, mix.audio, own, (), stored_origin(report))
    facts = {"loudness_lufs": mix.loudness_lufs, "gains_db": mix.gains_db}
    return {"mixdown": {"file": MIXDOWN_NAME, **facts}}


@stage("html")
def write_own_page(
    folder: Path,
    report: Report,
    mended: Recording | None,
    separator: Separator | None,
    transcript: Transcript | None,
    older: Path | None = None,
) -> None:
    """report.html, and any audio that it needs beside it. An `older` result may have that."""
    from bss_cli.outputs.pages.listening import ORIGINAL_NAME
    from bss_cli.outputs.pages.result import Version, write_result  # matplotlib is slow to import

    version = Version(
        report, watched(open_sources(folder, report)), separator, transcript=transcript
    )
    title = report.get("batch", {}).get("name") or Path(report["input"]["path"]).name
    if mended is None and older and (older / ORIGINAL_NAME).is_file():
        carry_over(older / ORIGINAL_NAME, folder / ORIGINAL_NAME)
    write_result(folder / "report.html", title, mended, [version], files=folder)

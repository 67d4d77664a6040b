"""report.json: strict JSON, which also records what a result folder holds."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import TypeAdapter

from bss_cli.audio.bwf import Timecode
from bss_cli.audio.reading import digest
from bss_cli.audio.writing import ENCODINGS, Origin
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.turns import Turn, as_spans
from bss_cli.errors import REVISE, InputError, Notice, as_argument, command_line
from bss_cli.mend.repair import Repair
from bss_cli.tracks.separation import Separated, has_moved_source

Report: TypeAlias = dict[str, Any]

REPORT_NAME = "report.json"
TEXT_SUFFIXES = (
    ".rttm",
    ".txt",
    ".rpp",
    ".otio",
    ".html",
    ".json",
    ".srt",
    ".vtt",
    ".TextGrid",
    ".eaf",
    ".csv",
)
NO_FILTERS = "the separation varies with time, and only the recipe adaptive approximates it"
_REPAIR = TypeAdapter(Repair)


def separation_fields(separation: Separated) -> Report:
    """What a report says of how its separator was learned."""
    learning = separation._learning
    assert learning, "a loaded result has its report already"
    framing, diagnosis, rate = learning.framing, learning.diagnosis, separation.rate
    spans = learning.spans.tolist()
    candidates = [
        asdict(candidate) | {"frame_ms": round(candidate.frame / rate * 1000, 1)}
        for candidate in learning.candidates
    ]
    return {
        "recipe": _resolved_recipe(separation),
        "separator": separation.separator,
        "plan": separation.plan,
        "blind": not separation.recipe.needs_images,
        "channels_used": separation.channels,
        "reference_microphone": separation.reference_microphone,
        "learned_from_seconds": round(sum(stop - start for start, stop in spans) / rate, 2),
        "learned_from": [[round(sample / rate, 2) for sample in span] for span in spans],
        "stft": {
            "frame": framing.frame,
            "hop": framing.hop,
            "dft_size": framing.size,
            "candidates": candidates,
        },
        "blind_measure": {
            "note": "computed without references; not an SIR",
            "overlap": round(diagnosis.overlap, 5),
            "output_likeness": round(diagnosis.likeness, 4),
            "channel_diversity_db": round(diagnosis.diversity_db, 1),
            "unconverged_share": round(learning.unconverged, 4),
        },
        "directions_deg": separation.directions_deg,
    }


def _resolved_recipe(separation: Separated) -> Report:
    """With every key, except that naming the default microphone would hold moved sources there."""
    recipe = separation.recipe
    return recipe.as_given() if has_moved_source(separation) else recipe.model_dump(mode="json")


def audio_fields(recording: Recording, repairs: Sequence[Repair]) -> Report:
    """What a report's `input` says of any audio, in a file or not."""
    return {
        "rate": recording.rate,
        "channels": recording.channels,
        "samples": recording.length,
        "seconds": round(recording.length / recording.rate, 4),
        "start_seconds": 0.0,
        "time_reference": None,
        "wav_order": True,
        "repairs": repair_fields(repairs),
    }


def repair_fields(repairs: Sequence[Repair]) -> list[Report]:
    """What a report says of the repairs."""
    return [_REPAIR.dump_python(one, mode="json", exclude_defaults=True) for one in repairs]


def stored_repairs(report: Report) -> list[Repair]:
    """The repairs that a report's input had."""
    with suppress(KeyError, TypeError, ValueError):
        repairs = list(map(_REPAIR.validate_python, report["input"].get("repairs", ())))
        if all(1 <= one.channel <= report["input"]["channels"] for one in repairs):
            return repairs
    raise InputError(f"the repairs in its {REPORT_NAME} are damaged. Separate it again.")


def source_fields(separation: Separated) -> list[Report]:
    """What a report says of each source, beside its file and its level."""
    pairs = zip(separation.microphones, separation.active_seconds, strict=True)
    entries: list[Report] = [{"microphone": m, "active_seconds": seconds} for m, seconds in pairs]
    for entry, label in zip(entries, separation.labels or (), strict=False):
        entry |= {"label": label} if label else {}
    for entry, removed in zip(entries, separation.removed_db or (), strict=False):
        entry["removed_db"] = removed
    for entry, gain in zip(entries, separation.overlap_db or (), strict=False):
        entry["overlap_db"] = gain
    for entry, positions in zip(entries, separation.positions or (), strict=False):
        entry["positions"] = positions
    return entries


def revise_command(folder: Path) -> str:
    """The start of the command that corrects a result."""
    return command_line(["bss", "revise", as_argument(folder)])


def warning_fields(notice: Notice, folder: Path) -> Report:
    """What a report says of a warning, with its `folder` in the command that the warning gives."""
    message = notice.message.replace(REVISE, revise_command(folder))
    about = {"sources": list(notice.sources), "times": list(notice.times)}
    return {"code": notice.code, "message": message} | {k: v for k, v in about.items() if v}


def timecode_fields(timecode: Timecode | None) -> Report:
    """What a report's `input` says of the time of the sources' first sample."""
    if timecode is None:
        return {"time_reference": None}
    fields = asdict(timecode)
    return {"time_reference": fields.pop("samples"), **fields}


def stored_timecode(report: Report) -> Timecode | None:
    """The reverse of `timecode_fields`."""
    facts = report["input"]
    if (samples := facts.get("time_reference")) is None:
        return None
    return Timecode(
        samples,
        facts["frame_rate"],
        facts["drop_frame"],
        facts["recorded"],
        facts.get("stamp_rate"),
    )


def stored_origin(report: Report) -> Origin:
    """What a result's audio files carry on from its input."""
    return Origin(stored_timecode(report), report["input"].get("slate", {}))


def stored_spans(report: Report) -> list[Array]:
    """Each source's turns (turn, 2) in seconds, from a report that has turns."""
    return as_spans([Turn(**turn) for turn in report["turns"]], len(report["sources"]))


def source_titles(report: Report) -> list[str]:
    """What to call each source: its name, or else its file's."""
    return [entry.get("label") or Path(entry["file"]).stem for entry in report["sources"]]


def lacks_filters(report: Report) -> bool:
    """Whether a report says that its result has no filters."""
    return "filters" in report and report["filters"] is None


def varies_with_time(report: Report) -> bool:
    """Whether a report says that no fixed filters give its very tracks."""
    return lacks_filters(report) or report.get("filters", {}).get("exact") is False


def source_microphones(report: Report) -> list[int]:
    """The channel that each of a report's sources is heard at, counted from 0."""
    shared = report.get("reference_microphone", 1)
    return [entry.get("microphone", shared) - 1 for entry in report.get("sources", ())]


def to_json(report: Report, indent: int | None = None) -> str:
    """Strict JSON: a NaN that got this far is a bug, and raises."""
    return json.dumps(report, indent=indent, allow_nan=False)


def write_report(folder: Path, report: Report, seconds: dict[str, float]) -> Report:
    """Write the report, with the size of every other file and checksums of the text; return it."""
    paths = sorted(folder.iterdir())
    report = report | {
        "seconds": {name: round(time, 4) for name, time in seconds.items()},
        "files": {path.name: path.stat().st_size for path in paths},
    }
    checksums = {path.name: digest([path]) for path in paths if path.suffix in TEXT_SUFFIXES}
    report["checksums"] = checksums | {REPORT_NAME: report_checksum(report)}
    (folder / REPORT_NAME).write_text(to_json(report, indent=1) + "\n", encoding="utf-8")
    return report


def report_checksum(report: Report) -> str:
    """Of all that a report says, but for its checksums."""
    return hashlib.sha256(json.dumps(report | {"checksums": None}).encode()).hexdigest()


def read_report(folder: Path) -> Report | None:
    """A folder's report; None unless it is one of ours."""
    try:
        report = json.loads((folder / REPORT_NAME).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return None
    ours = isinstance(report, dict) and "format_version" in report
    return report if ours and isinstance(report.get("files"), dict) else None


def stored_file(report: Report, stem: str) -> str:
    """The name of an audio file beside the sources, such as the rest's."""
    return stem + ENCODINGS[report["output"]["format"]].suffix

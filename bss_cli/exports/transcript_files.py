"""A result's transcript files. transcript.json is also read again, with any corrections in it."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from bss_cli.audio.reading import FileError
from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.text import clock, one_line, read_text, write_text
from bss_cli.core.turns import merged
from bss_cli.exports.subtitles import srt_text, vtt_text
from bss_cli.result.report import Report, stored_spans
from bss_cli.words.transcript import Segment, Transcript, Word, segments_of, text_of

TRANSCRIPT_NAME = "transcript.json"


def spoken_spans(report: Report, transcript: Transcript | None) -> list[Array]:
    """Each source's turns (turn, 2), apart and in order. Without any, its runs of words serve."""
    if "turns" in report or not transcript:
        return list(map(merged, stored_spans(report)))
    return [merged(np.array([(x.start, x.end) for x in own]), 1) for own in transcript.words]


def transcript_fields(transcript: Transcript, segments: Sequence[Segment]) -> Report:
    """What transcript.json holds."""
    return {
        "model": transcript.model,
        "languages": {f"source{k}": x for k, x in enumerate(transcript.languages, start=1)},
        "segments": [
            {
                "speaker": segment.speaker,
                "name": segment.name,
                "start": segment.words[0].start,
                "end": segment.words[-1].end,
                "text": text_of(segment.words),
                "words": list(map(asdict, segment.words)),
            }
            for segment in segments
        ],
    }


def write_transcript(folder: Path, report: Report, transcript: Transcript) -> None:
    """Write it as JSON, as text to read, and as subtitles."""
    names = [entry.get("label") for entry in report["sources"]]
    segments = segments_of(transcript, spoken_spans(report, transcript), names)
    lines = (
        f"[{clock(one.words[0].start)}] {one_line(one.title)}: {text_of(one.words)}\n"
        for one in segments
    )
    texts = {
        ".json": json.dumps(transcript_fields(transcript, segments), indent=1, ensure_ascii=False),
        ".txt": "\n".join(lines),
        ".srt": srt_text(segments),
        ".vtt": vtt_text(segments),
    }
    for suffix, text in texts.items():
        write_text((folder / TRANSCRIPT_NAME).with_suffix(suffix), text)


def read_transcript(folder: Path, report: Report) -> Transcript | None:
    """A result's transcript, if it has one."""
    if "transcript" not in report or not (path := folder / TRANSCRIPT_NAME).exists():
        return None
    words: dict[str, list[Word]] = {f"source{k + 1}": [] for k in range(len(report["sources"]))}
    adapter = TypeAdapter(list[Word])
    try:
        stored = json.loads(read_text(path, limits.SHEET_BYTES, "JSON", FileError))
        for segment in stored["segments"]:
            words[segment["speaker"]] += adapter.validate_python(segment["words"])
        ordered = [sorted(own, key=lambda word: word.start) for own in words.values()]
        return Transcript(stored["model"], ordered, [stored["languages"][key] for key in words])
    except (KeyError, TypeError, ValueError, RecursionError):
        raise FileError(f"{path}: it is damaged. Restore it, or delete it.") from None

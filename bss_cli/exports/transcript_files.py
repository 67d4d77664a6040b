"""A result's transcript files. transcript.json is also read again, with any corrections in it."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bss_cli.audio.reading import FileError
from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.records import Record, parse_json, stored_record
from bss_cli.core.text import clock, one_line, read_text, write_text
from bss_cli.core.turns import merged
from bss_cli.exports.subtitles import srt_text, vtt_text
from bss_cli.result.report import Result
from bss_cli.words.transcript import Segment, Transcript, Word, segments_of, text_of

TRANSCRIPT_NAME = "transcript.json"


class StoredSegment(Record):
    """One turn or paragraph. Only its speaker and its words are read back."""

    speaker: str
    name: str | None = None
    start: float | None = None
    end: float | None = None
    text: str = ""
    words: list[Word]


class StoredTranscript(Record):
    """The typed form of transcript.json."""

    model: str
    languages: dict[str, str | None]
    segments: list[StoredSegment]


def spoken_spans(result: Result, transcript: Transcript | None) -> list[Array]:
    """Each source's turns (turn, 2) in order. Without turns, runs of words stand in for them."""
    if result.turns is not None or not transcript:
        return list(map(merged, result.spans))
    return [merged(np.array([(x.start, x.end) for x in own]), 1) for own in transcript.words]


def transcript_record(transcript: Transcript, segments: Sequence[Segment]) -> StoredTranscript:
    """What transcript.json holds."""
    return StoredTranscript(
        model=transcript.model,
        languages={f"source{k}": x for k, x in enumerate(transcript.languages, start=1)},
        segments=[
            StoredSegment(
                speaker=segment.speaker,
                name=segment.name,
                start=segment.words[0].start,
                end=segment.words[-1].end,
                text=text_of(segment.words),
                words=list(segment.words),
            )
            for segment in segments
        ],
    )


def write_transcript(folder: Path, result: Result, transcript: Transcript) -> None:
    """Write the transcript as JSON, as text to read, and as subtitles."""
    segments = segments_of(transcript, spoken_spans(result, transcript), result.labels)
    lines = (
        f"[{clock(one.words[0].start)}] {one_line(one.title)}: {text_of(one.words)}\n"
        for one in segments
    )
    texts = {
        ".json": json.dumps(
            transcript_record(transcript, segments).to_dict(), indent=1, ensure_ascii=False
        ),
        ".txt": "\n".join(lines),
        ".srt": srt_text(segments),
        ".vtt": vtt_text(segments),
    }
    for suffix, text in texts.items():
        write_text((folder / TRANSCRIPT_NAME).with_suffix(suffix), text)


def read_transcript(folder: Path, result: Result) -> Transcript | None:
    """A result's transcript, if it has one."""
    if not result.transcript or not (path := folder / TRANSCRIPT_NAME).exists():
        return None
    words: dict[str, list[Word]] = {f"source{k + 1}": [] for k in range(len(result.sources))}
    try:
        text = read_text(path, limits.SHEET_BYTES, "JSON", FileError)
        stored = stored_record(StoredTranscript, parse_json(text))
        for k, segment in enumerate(stored.segments):
            if segment.speaker not in words:
                raise ValueError(f"segments[{k}].speaker: there is no {segment.speaker}")
            words[segment.speaker] += segment.words
    except ValueError as error:
        raise FileError(f"{path} is damaged: {error}. Correct that, or delete the file.") from None
    ordered = [sorted(own, key=lambda word: word.start) for own in words.values()]
    return Transcript(stored.model, ordered, list(map(stored.languages.get, words)))

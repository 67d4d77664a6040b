"""Writing a result's transcript files, and reading transcript.json again."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from bss_cli.audio.reading import FileError
from bss_cli.core import limits
from bss_cli.core.records import Record, parse_json, stored_record
from bss_cli.core.text import clock, one_line, read_text, write_text
from bss_cli.core.turns import NumberedTurn
from bss_cli.errors import Notice
from bss_cli.exports.subtitles import srt_text, vtt_text
from bss_cli.mend.repair import first_few
from bss_cli.result.records import WITHOUT_EMPTY
from bss_cli.result.report import Result
from bss_cli.words.models import public_name
from bss_cli.words.transcript import (
    GAP,
    UNSPACED,
    Segment,
    Transcript,
    Word,
    seconds_apart,
    segments_of,
    text_of,
)

TRANSCRIPT_NAME = "transcript.json"
_NEAR_SECONDS = 1


class StoredSegment(Record):
    """An entry in transcript.json: one speaker turn, or one paragraph of a long turn."""

    speaker: str
    name: str | None = None
    turn: int | None = None  # the speaker turn's id; absent in files up to release 1.3
    start: float | None = None
    end: float | None = None
    text: str | None = None
    words: list[Annotated[Word, WITHOUT_EMPTY]]


class StoredTranscript(Record):
    """The typed form of transcript.json."""

    model: str
    languages: dict[str, str | None]
    segments: list[StoredSegment]


def transcript_record(transcript: Transcript, segments: Sequence[Segment]) -> StoredTranscript:
    """Build the contents of transcript.json.

    If the speech recognition model is a local folder, only its name is stored, not its full path.
    """
    return StoredTranscript(
        model=public_name(transcript.model),
        languages={f"source{k}": x for k, x in enumerate(transcript.languages, start=1)},
        segments=[
            StoredSegment(
                speaker=segment.speaker,
                name=segment.name,
                turn=segment.turn,
                start=segment.words[0].start,
                end=segment.words[-1].end,
                text=text_of(segment.words),
                words=list(segment.words),
            )
            for segment in segments
        ],
    )


def write_transcript(folder: Path, result: Result, transcript: Transcript) -> None:
    """Write the transcript as JSON, plain text and subtitles.

    This also stores each turn's text in `result`, and adds a warning if some speech got no words.
    """
    assert result.transcript
    segments = segments_of(transcript, result.labels)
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
    result.transcript.texts = {k: text_of(words) for k, words in transcript.words.items() if words}
    result.warnings = [one for one in result.warnings if one.code != "untranscribed"]
    if times := sorted(x.start for one in segments for x in one.words if x.word == GAP):
        message = (
            f"the model gave no words for some speech, at {first_few(list(map(clock, times)))}. "
            f"The transcript has {GAP} there. Type those words, or try a larger --model."
        )
        result.warnings.append(Notice("untranscribed", message, times=tuple(times)))


def read_transcript(folder: Path, result: Result) -> Transcript | None:
    """A result's transcript, if it has one."""
    stored = read_segments(folder, result)
    return transcript_of(stored, result) if stored else None


def read_segments(folder: Path, result: Result) -> StoredTranscript | None:
    """Read and validate a result's transcript.json, filling in any missing turn ids."""
    if not result.transcript or not (path := folder / TRANSCRIPT_NAME).exists():
        return None
    speakers = {f"source{k + 1}" for k in range(len(result.sources))}
    ids = {turn.id for turn in result.turns or ()}
    try:
        text = read_text(path, limits.SHEET_BYTES, "JSON", FileError)
        stored = stored_record(StoredTranscript, parse_json(text))
        for k, segment in enumerate(stored.segments):
            if segment.speaker not in speakers:
                raise ValueError(f"segments[{k}].speaker: there is no {segment.speaker}")
            if segment.turn is None:
                _migrate(segment, result, k + 1)
            if result.turns is not None and segment.turn not in ids:
                raise ValueError(f"segments[{k}].turn: there is no turn {segment.turn}")
    except ValueError as error:
        raise FileError(f"{path} is damaged: {error}. Correct that, or delete the file.") from None
    return stored


def transcript_of(stored: StoredTranscript, result: Result) -> Transcript:
    """Convert the record that `read_segments` returns to a `Transcript`."""
    assert result.transcript
    words: dict[int, list[Word]] = {turn.id: [] for turn in result.turns or ()}
    stretches = {}
    for segment in stored.segments:
        assert segment.turn is not None
        if own := words.setdefault(segment.turn, []) + segment.words:
            words[segment.turn] = own
            stretches[segment.turn] = segment.speaker, own[0].start, own[-1].end
    turns = result.turns or [NumberedTurn(*one, number) for number, one in stretches.items()]
    languages = [stored.languages.get(f"source{k + 1}") for k in range(len(result.sources))]
    return Transcript(result.transcript.model, turns, words, languages)


def _migrate(segment: StoredSegment, result: Result, number: int) -> None:
    """Upgrade a segment from release 1.3 or earlier, which has no turn id or `attached` flags.

    The turn is inferred from the segment's time. Words in scripts that are written without spaces
    are marked as attached.
    """
    words = segment.words
    for k in range(1, len(words)):
        if re.fullmatch(UNSPACED * 2, words[k - 1].word[-1:] + words[k].word[:1]):
            words[k] = replace(words[k], attached=True)
    time = words[len(words) // 2].middle if words else segment.start or 0

    def distance(turn: NumberedTurn) -> float:
        return seconds_apart(turn, time) + _NEAR_SECONDS * (turn.speaker != segment.speaker)

    segment.turn = min(result.turns, key=distance).id if result.turns else number

"""Reads the edits in a result's folder and in a file that the user gives, and applies them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bss_cli.audio.reading import FileError, real_path
from bss_cli.core import limits
from bss_cli.core.text import clock, read_text
from bss_cli.core.turns import NumberedTurn
from bss_cli.errors import UsageError
from bss_cli.exports.transcript_files import (
    TRANSCRIPT_NAME,
    StoredTranscript,
    transcript_of,
)
from bss_cli.result.report import Result
from bss_cli.revisions.edits.edited import EditedResult, unedited
from bss_cli.revisions.edits.file_edits import FileEdits, disagreement, file_edits, turn_operations
from bss_cli.revisions.edits.match_speakers import sources_called
from bss_cli.revisions.edits.match_turns import Piece, match_rows
from bss_cli.revisions.edits.match_words import Disagreement, combined, corrected, tokens_of
from bss_cli.revisions.edits.operations import (
    Correct,
    Merge,
    MissingWords,
    Remove,
    Rename,
    apply_operations,
)
from bss_cli.revisions.edits.page_file import PageOperation, read_page_file
from bss_cli.revisions.edits.text_files import Part, read_parts
from bss_cli.revisions.edits.turn_files import Row, read_rows
from bss_cli.words.transcript import Transcript, text_of

TURN_FILES = ("turns.rttm", "turns.txt", "turns.csv")
TEXT_FILES = ("transcript.txt", "transcript.srt", "transcript.vtt")


@dataclass
class _Edits:
    """The edits collected from all files."""

    files: list[FileEdits] = field(default_factory=list)
    texts: dict[str, dict[int, str]] = field(default_factory=dict)  # by file, then by turn id
    originals: dict[int, str] = field(default_factory=dict)  # the turns' texts before any edit
    page: Sequence[PageOperation] = ()


def edited_result(
    folder: Path,
    result: Result,
    stored: StoredTranscript | None,
    changed: Collection[str],
    given: Path | None,
) -> EditedResult:
    """Read the user's edits from files, and return the result with those edits applied.

    `changed` names the edited files in `folder`. `given` is a further file, passed with --turns.
    """
    transcript, edits = transcript_of(stored, result) if stored else None, _Edits()
    edited = unedited(result, transcript)
    if stored and transcript:
        _read_transcripts(edits, folder, result, stored, transcript, changed)
    paths = [folder / name for name in TURN_FILES if name in changed]
    for path in {real_path(one): one for one in filter(None, [*paths, given])}.values():
        _read_turns(edits, path, result, transcript)

    before = [tokens_of(text_of(turn.words)) for turn in edited.turns.values()]
    for turn in transcript.turns if transcript else ():
        _correct(edited, turn, edits)
    if given and edits.page:
        _apply_page(edited, edits, given)
    operations, targets = turn_operations(edits.files, edited)
    apply_operations(edited, operations)
    # Apply the text of the spreadsheet rows whose times were edited, now that their turns exist.
    # Text that equals an old turn's text was only copied with the row, and is not a correction.
    for number, target in targets.items() if transcript else ():
        own, tokens = edited.turns[number], tokens_of(target.text or "")
        if tokens and tokens not in before and tokens != tokens_of(text_of(own.words)):
            words = corrected(own.words, tokens, own.start, own.end)
            apply_operations(edited, [Correct(number, list(own.words), words)])
    return edited


def _read_turns(edits: _Edits, path: Path, result: Result, transcript: Transcript | None) -> None:
    text = read_text(path, limits.TURNS_BYTES, "RTTM, label, CSV or JSON", FileError)
    if text.lstrip().startswith(("{", "[")):
        edits.page = read_page_file(path, text, result)
        return
    if result.turns is None:
        raise UsageError("it has no turns to correct. Separate it with -c adaptive.")
    rows = list(dict.fromkeys(read_rows(path, text, [result.name], result.duration)))
    called = {name: sources_called(name, result.labels) for name in {row.speaker for row in rows}}
    rows, pieces = match_rows(result.turns, rows, [called[row.speaker] for row in rows])
    texts = edits.texts.setdefault(str(path), {})
    for turn in result.turns if transcript else ():
        (_, _, k), *others = pieces[turn.id]
        if k is not None and not others and (row := rows[k])[1:3] == turn[1:3]:
            # An empty text cell deletes the words only if the speaker is unchanged. Users who
            # retype a row for another speaker often leave out the text.
            if row.text or (row.text == "" and turn.source in called[row.speaker]):
                texts[turn.id] = row.text
            rows[k] = row._replace(text=None)
    edits.files.append(file_edits(str(path), result.turns, rows, pieces, result.labels))


def _read_transcripts(
    edits: _Edits,
    folder: Path,
    result: Result,
    stored: StoredTranscript,
    transcript: Transcript,
    changed: Collection[str],
) -> None:
    paths = [folder / name for name in TEXT_FILES if (folder / name).is_file()]
    files = {x: read_parts(x, transcript, result.titles) for x in paths if x.name in changed}
    words = {number: text_of(own) for number, own in transcript.words.items()}
    edits.originals = words
    if TRANSCRIPT_NAME in changed:
        files[folder / TRANSCRIPT_NAME] = _segments(stored, transcript, result.labels)
        edits.texts[f"the words in {folder / TRANSCRIPT_NAME}"] = words
        # transcript.json was edited, so it no longer has the original texts. Take them from an
        # unedited .txt, .srt or .vtt transcript, or else from the report if it stores them (those
        # written by release 1.3 do not).
        if intact := next((path for path in paths if path not in files), None):
            edits.originals = _texts(read_parts(intact, transcript, result.titles), transcript)
        elif result.transcript and result.transcript.texts:
            edits.originals = dict.fromkeys(words, "") | result.transcript.texts
    for path, parts in files.items():
        edits.texts[str(path)] = _texts(parts, transcript)
        turns = [turn for turn in transcript.turns if turn.id in parts]
        rows = [Row(_speaker(path, turn, parts[turn.id]), turn.start, turn.end) for turn in turns]
        pieces = {turn.id: [Piece(turn.start, turn.end, k)] for k, turn in enumerate(turns)}
        edits.files.append(file_edits(str(path), turns, rows, pieces, result.labels))


def _segments(
    stored: StoredTranscript, transcript: Transcript, labels: Sequence[str]
) -> dict[int, list[Part]]:
    """The segments of transcript.json by turn id, in the form that `read_parts` returns."""
    turns, parts = {turn.id: turn for turn in transcript.turns}, dict[int, list[Part]]()
    for segment in stored.segments:
        if (turn := turns.get(segment.turn or 0)) is None:
            continue
        speaker = segment.name if segment.name != labels[turn.source] else None
        speaker = segment.speaker if segment.speaker != turn.speaker else speaker
        text = text_of(segment.words) if segment.text is None else segment.text
        parts.setdefault(turn.id, []).append(Part(turn.start, speaker, text))
    return parts


def _texts(parts: dict[int, list[Part]], transcript: Transcript) -> dict[int, str]:
    return {x.id: " ".join(part.text for part in parts.get(x.id, ())) for x in transcript.turns}


def _speaker(path: Path, turn: NumberedTurn, parts: Sequence[Part]) -> str:
    if len(speakers := {part.speaker or turn.speaker for part in parts}) > 1:
        raise FileError(
            f"{path}: the turn at {clock(turn.start)} now has several speakers. Give all of it to "
            "one, or split it on the page or in turns.csv."
        )
    return speakers.pop()


def _correct(edited: EditedResult, turn: NumberedTurn, edits: _Edits) -> None:
    """Apply the corrections that any file has for the words of a turn."""
    versions = {origin: own[turn.id] for origin, own in edits.texts.items() if turn.id in own}
    words, original = edited.turns[turn.id].words, edits.originals[turn.id]
    try:
        tokens = combined(original, versions)
    except Disagreement as error:
        one, other = error.args
        raise disagreement(one, other, f"the words at {clock(turn.start)}") from None
    if tokens != tokens_of(original):
        new = corrected(words, tokens, turn.start, turn.end)
        apply_operations(edited, [Correct(turn.id, list(words), new)])


def _apply_page(edited: EditedResult, edits: _Edits, path: Path) -> None:
    """Apply the edits saved from the HTML page. A conflict with an edited file raises an error."""
    for operation in edits.page:
        for file in edits.files:
            if isinstance(operation, Rename):
                if file.names.get(operation.person, operation.name) != operation.name:
                    subject = f"the name of source{operation.person + 1}"
                    raise disagreement(file.origin, str(path), subject)
            elif not isinstance(operation, Merge | Remove) and operation.turn in file.shares:
                subject = f"the turn at {clock(file.shares[operation.turn][0].start)}"
                raise disagreement(file.origin, str(path), subject)
        try:
            apply_operations(edited, [operation])
        except MissingWords:
            assert isinstance(operation, Correct)
            present = {(word.word, word.start) for word in edited.turns[operation.turn].words}
            if not operation.new or any((x.word, x.start) not in present for x in operation.new):
                others = " or ".join(edits.texts) or "the present transcript"
                subject = f"the words at {clock(operation.old[0].start)}"
                raise disagreement(others, str(path), subject) from None
        except (LookupError, ValueError):
            raise FileError(
                f"{path} is damaged: its {operation.kind} does not fit this result. "
                "Save it from the page again."
            ) from None

"""Everything about a revision that is decided, and checked, before any audio is written."""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bss_cli import __version__
from bss_cli.audio.reading import AudioFile, digest
from bss_cli.audio.writing import ENCODINGS, check_encoding
from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.turns import union, widened
from bss_cli.errors import Notice, UsageError, require_pages
from bss_cli.exports.transcript_files import TRANSCRIPT_NAME, read_segments, transcript_of
from bss_cli.exports.write import EXPORTS, check_exports
from bss_cli.recipe.loading import load_recipe
from bss_cli.result.fingerprint import mixdown_settings
from bss_cli.result.load import load_report
from bss_cli.result.open_audio import checked_tracks
from bss_cli.result.records import Revision
from bss_cli.result.report import REPORT_NAME, Result
from bss_cli.result.user_edits import edited_files, present_checksums
from bss_cli.revisions.edits.edited import EditedResult
from bss_cli.revisions.edits.operations import apply_operations
from bss_cli.revisions.edits.read_edits import TEXT_FILES, TURN_FILES, edited_result
from bss_cli.revisions.removal import Passages, passages_of, remaining_turns
from bss_cli.revisions.request import RevisionRequest, requested_operations
from bss_cli.revisions.revised_report import dropped_spans, revised_report
from bss_cli.revisions.share import for_sharing
from bss_cli.revisions.summary import changes, edit_warnings
from bss_cli.revisions.transfers import TAIL_SECONDS, Routing, route
from bss_cli.words.transcript import Transcript

_OTHER_EXTRAS = {"html", "images"}
_LONGER_SECONDS = 1
"""A turn that was lengthened by less than this is not transcribed again."""


@dataclass(frozen=True)
class RevisionPlan:
    """A validated revision, with everything that is needed to write it."""

    old: Result
    new: Result
    tracks: list[AudioFile]  # the old sources, followed by the residual (`rest`) if there is one
    edited: EditedResult
    routing: Routing
    passages: Passages
    transcript: Transcript | None  # the old transcript with the edits applied
    untranscribed: list[Array]  # each new source's spans (span, 2) that need transcribing

    @property
    def needs_words(self) -> bool:
        """Whether anything must be transcribed."""
        return self.transcript is not None and any(map(len, self.untranscribed))


def plan_revision(folder: Path, out: Path, request: RevisionRequest) -> RevisionPlan:
    """Load the result in `folder`, apply all edits, and plan the revised copy in `out`.

    Raises UsageError if the request cannot be met.
    """
    old = load_report(folder)
    tracks, stored = checked_tracks(folder, old), read_segments(folder, old)
    checksums = present_checksums(folder, old.files)
    changed = edited_files(folder, checksums)
    # Results before release 1.3 lack checksums, so treat their turn files as possibly edited.
    unknown = [name for name in TURN_FILES if name in checksums and name not in old.checksums]
    edited = edited_result(folder, old, stored, [*changed, *unknown], request.turns)
    if request.needs_edits and not (changed or edited.changed or edited.names != old.labels):
        raise UsageError(
            "there is nothing to revise. Edit its turns or its transcript, or give an option "
            "such as --merge, --name, --turns, --cut or --export."
        )
    apply_operations(edited, requested_operations(old, edited, request))
    passages = passages_of(edited, tracks[0].length, tracks[0].rate)
    _check_what_is_left(edited, passages, tracks[0].length / tracks[0].rate)
    routing = route(edited, union([]))
    # In a copy made for sharing, also silence the dropped speakers' crosstalk in the other tracks.
    if request.share or old.shared:
        routing = route(edited, widened(dropped_spans(old, routing), TAIL_SECONDS))

    turns, words = remaining_turns(edited, passages)
    new = revised_report(old, edited, routing, passages, turns, out)
    _set_output(old, new, request)
    taken = [*TURN_FILES, *((*TEXT_FILES, TRANSCRIPT_NAME) if stored else ())]
    audio = [name for name in changed if name in _copied_audio(old)]
    said = list(changes(old, edited, routing, passages))
    said += [f"Took the edited {', '.join(audio)}."] if audio else []
    summary = {
        "sources": [[track + 1 for track in group] for group in routing.groups],
        "dropped": [track + 1 for track in routing.dropped],
        "names": new.labels,
    } | ({"turns": _digest(turns)} if _moving(edited) else {})
    new.revision = Revision.model_validate(
        {"of": str(folder.absolute()), "changes": said, **summary}
    )
    new.request.revision = summary | {"report": digest([folder / REPORT_NAME])}
    if changed or edited.changed["correct"] or len(passages.all) or request.share:
        edits = [checksums[name] for name in changed], words, new.removed, request.share
        new.request.revision["edits"] = _digest(edits)
    if request.share or old.shared:
        new = for_sharing(new)
    new.warnings += edit_warnings(old, edited, routing, passages)
    new.warnings += _unread([x for x in changed if x not in (*taken, *audio)])

    transcript = transcript_of(stored, old) if stored else None
    if transcript:
        known = [[transcript.languages[n] for n in group] for group in routing.groups]
        usual = next(filter(None, transcript.languages), None)
        languages = [next(filter(None, own), None) if own else usual for own in known]
        transcript = replace(transcript, turns=turns, words=words, languages=languages)
    else:
        new.transcript = None
    untranscribed = [passages.placed(own) for own in _untranscribed(edited)]
    return RevisionPlan(old, new, tracks, edited, routing, passages, transcript, untranscribed)


def _moving(edited: EditedResult) -> set[str]:
    """The kinds of edit, such as "split" or "add", that were applied to turns.

    Text corrections are excluded, since they do not change who speaks when.
    """
    return {kind for kind, turns in edited.changed.items() if turns and kind != "correct"}


def _check_what_is_left(edited: EditedResult, passages: Passages, seconds: float) -> None:
    if not (people := edited.people):
        raise UsageError("this would drop every source. Keep at least one.")
    if len(people) > limits.SOURCES:
        raise UsageError(
            f"the turns have {len(people)} speakers, and the limit is {limits.SOURCES}."
        )
    if len(passages.cuts) and seconds - np.diff(passages.cuts).sum() < limits.SHORTEST_SECONDS:
        raise UsageError("this would cut the whole recording. Check the times of the cuts.")


def _set_output(old: Result, new: Result, request: RevisionRequest) -> None:
    """Record the requested audio format, exports and mixdown settings in the `new` report."""
    kept = (extra for extra in old.request.extras if extra in (*EXPORTS, *_OTHER_EXTRAS))
    extras, audio_format = {*request.extras, *kept}, request.audio_format or old.output.format
    if "images" in extras and not old.images:
        raise UsageError("it has no images to copy. Separate it again with --images.")
    check_exports(extras - _OTHER_EXTRAS, old.turns is not None)
    if "html" in extras:
        require_pages()
    check_encoding(ENCODINGS[audio_format], old.input.rate)
    new.bss_version, new.request.extras = __version__, sorted(extras)
    new.output.format = new.request.format = audio_format
    if paths := [str(path.absolute()) for path in request.inputs]:
        new.input.path, new.input.files = paths[0], paths
    if others := [one for one in request.overrides if not one.strip().startswith("mixdown.")]:
        raise UsageError(
            f"--set {others[0]} would need a new separation. bss revise can only set mixdown.KEY."
        )
    if request.overrides:
        recipe = load_recipe({"mixdown": old.request.mixdown}, request.overrides)
        new.request.mixdown = mixdown_settings(recipe)
        new.recipe = new.recipe and new.recipe | {"mixdown": new.request.mixdown}


def _copied_audio(result: Result) -> set[str]:
    """The names of the audio files that a revision copies its samples from."""
    names = {source.file for source in result.sources} | {
        *(result.images.files if result.images else ())
    }
    return names | {result.audio_name(stem) for stem in ("rest", "music")}


def _untranscribed(edited: EditedResult) -> Iterator[Array]:
    """For each person, the spans of added or extended turns, unless the user supplied the text."""
    numbers = (edited.changed["add"] | edited.changed["retime"]) - edited.changed["correct"]
    turns = [turn for number, turn in edited.turns.items() if number in numbers]
    for person in edited.people:
        yield union(turn.new_time(_LONGER_SECONDS) for turn in turns if turn.person == person)


def _unread(names: Collection[str]) -> list[Notice]:
    return [
        Notice(
            "edited-turns",
            f"{name} was changed, but edits in that file cannot be read, so this copy does not "
            f"have them. Make them on the page, or in turns.csv or transcript.txt.",
        )
        for name in names
    ]


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()

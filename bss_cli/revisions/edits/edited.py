"""A result's people, turns and words while they are being edited.

A track is an audio file of the old result. A person is a source of the new one. At first, person k
has track k, and new people are numbered after those. All times are the old result's.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from bss_cli.core.dsp import Array
from bss_cli.core.turns import spans_of, union, without
from bss_cli.result.report import Result
from bss_cli.words.transcript import Transcript, Word


class Sound(NamedTuple):
    """A time span of an old track that holds the audio of a turn, or of part of one."""

    track: int
    start: float
    end: float


@dataclass
class EditedTurn:
    """A turn with its words and its audio, which follow it if it is given to another person."""

    person: int
    start: float
    end: float
    words: list[Word]
    sounds: list[Sound]  # empty if the user added the turn

    def new_time(self, least_seconds: float) -> Array:
        """The spans (span, 2) of this turn that have no audio in the old tracks.

        For an added turn, that is the whole turn. For an existing one, it is each extension of at
        least `least_seconds`.
        """
        spans = without(spans_of([(self.start, self.end)]), spans_of(x[1:] for x in self.sounds))
        return spans[spans[:, 1] - spans[:, 0] >= least_seconds] if self.sounds else spans


@dataclass
class EditedResult:
    """Everything that an operation can change."""

    names: list[str]  # each person's name; "" if unnamed
    owners: list[int | None]  # the person who has each track; None if it is dropped
    turns: dict[int, EditedTurn]  # by their ids
    speaking_tracks: set[int]  # the tracks that had turns before any edit
    # Whether the result has speaker turns. If not, `turns` only group the transcript's words, and
    # editing them moves no audio.
    has_turns: bool
    deleted: list[Sound] = field(default_factory=list)
    cuts: list[tuple[float, float]] = field(default_factory=list)
    mutes: list[tuple[float, float]] = field(default_factory=list)
    changed: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """For each kind of operation, the ids of the turns that it has changed."""
    last_id: int = 0

    def new_id(self) -> int:
        """An id that no turn has had."""
        self.last_id = max([self.last_id, *self.turns]) + 1
        return self.last_id

    def person_of(self, number: int) -> int | None:
        """Map an original source index to the person it now belongs to, following any merges.

        Returns None if the source was dropped. An index beyond the original sources denotes a
        speaker whom the user added, and is returned unchanged.
        """
        return self.owners[number] if number < len(self.owners) else number

    @property
    def people(self) -> list[int]:
        """The indices of the people who will be the sources of the revised result.

        These are all who have a turn, and the owners of tracks that had no turns to begin with.
        """
        silent = (x for k, x in enumerate(self.owners) if k not in self.speaking_tracks)
        speakers = (turn.person for turn in self.turns.values())
        return sorted({*speakers, *(person for person in silent if person is not None)})

    @property
    def groups(self) -> list[list[int]]:
        """For each person in `people`, the indices of the old tracks that will be summed for them.

        The person's original track comes first. Tracks that go to nobody are added to the residual.
        """
        people, owners = self.people, list(self.owners)
        for track, owner in enumerate(owners):
            # If a track's speaker has no turns left, give the track to the person to whom most of
            # its speech was reassigned. If none was reassigned, drop the track.
            if owner is not None and owner not in people:
                seconds = Counter[int]()
                for person, sound in self.sounds_in(track):
                    seconds[person] += round(1000 * (sound.end - sound.start))
                owners[track] = seconds.most_common(1)[0][0] if seconds else None
        return [
            sorted((k for k, owner in enumerate(owners) if owner == person), key=person.__ne__)
            for person in people
        ]

    def sounds_in(self, track: int) -> list[tuple[int, Sound]]:
        """The time spans of an old track that belong to a turn, each with that turn's speaker."""
        return [(x.person, y) for x in self.turns.values() for y in x.sounds if y.track == track]

    def spans(self, person: int) -> Array:
        """The start and end times of a person's turns, shaped (turn, 2)."""
        return spans_of((x.start, x.end) for x in self.turns.values() if x.person == person)

    def new_time(self, least_seconds: float) -> Array:
        """The time spans that the edits newly mark as speech, shaped (span, 2).

        These are the added turns, and the extensions of turns by at least `least_seconds`.
        """
        return union(
            self.turns[number].new_time(least_seconds)
            for number in self.turns.keys() & (self.changed["add"] | self.changed["retime"])
        )


def unedited(result: Result, transcript: Transcript | None) -> EditedResult:
    """An `EditedResult` that matches the stored result, before any operation is applied."""
    has_turns, turns = result.turns is not None, {}
    for turn in transcript.turns if transcript else result.turns or ():
        words = list(transcript.words[turn.id]) if transcript else []
        sounds = [Sound(turn.source, turn.start, turn.end)] if has_turns else []
        turns[turn.id] = EditedTurn(turn.source, turn.start, turn.end, words, sounds)
    owners: list[int | None] = list(range(len(result.sources)))
    speaking = {turn.source for turn in result.turns or ()}
    return EditedResult(
        result.labels, owners, turns, speaking, has_turns, last_id=max(turns, default=0)
    )

"""The turns and words that are left after passages are cut or muted, at their new times."""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.turns import NumberedTurn, seconds_from_turns, spans_of, union, without
from bss_cli.mend.passages import after_cuts
from bss_cli.revisions.edits.edited import EditedResult
from bss_cli.words.transcript import Word, by_turn

_SHORTEST_SECONDS = 0.05


@dataclass(frozen=True)
class Passages:
    """The spans (span, 2) to cut and to mute, in seconds of the old result, rounded to samples."""

    cuts: Array
    mutes: Array

    @property
    def all(self) -> Array:
        """The union of the cuts and the mutes."""
        return union([self.cuts, self.mutes])

    def placed(self, spans: Array) -> Array:
        """Subtract the removed passages from `spans` (span, 2), and shift them to the new timeline.

        The two halves of a span with a cut inside it are joined again.
        """
        return spans_of(after_cuts(without(spans, self.all), self.cuts).round(3).tolist())


def passages_of(edited: EditedResult, length: int, rate: int) -> Passages:
    """The edited result's cuts and mutes, rounded to samples and clipped to `length` samples."""
    cuts, mutes = (
        spans_of(np.minimum(np.multiply(own, rate).round(), length) / rate)
        for own in (edited.cuts, edited.mutes)
    )
    return Passages(*(own[own[:, 0] < own[:, 1]] for own in (cuts, mutes)))


def remaining_turns(
    edited: EditedResult, passages: Passages
) -> tuple[list[NumberedTurn], dict[int, list[Word]]]:
    """The new turns in time order, and their words by turn id. A mute inside a turn splits it."""
    numbers = {person: k for k, person in enumerate(edited.people)}
    turns, words, removed = list[NumberedTurn](), dict[int, list[Word]](), passages.all
    for number, turn in edited.turns.items():
        source, said, spans = numbers[turn.person], turn.words, np.array([[turn.start, turn.end]])
        if len(removed):
            said = _remaining_words(said, removed, passages.cuts)
            is_touched = ((removed[:, 0] < turn.end) & (removed[:, 1] > turn.start)).any()
            if is_touched:
                spans = passages.placed(spans)
                spans = spans[spans[:, 1] - spans[:, 0] >= _SHORTEST_SECONDS]
            else:
                spans = after_cuts(spans, passages.cuts).round(3)
        ids = [edited.new_id() if k else number for k in range(len(spans))]
        parts = [
            NumberedTurn(f"source{source + 1}", start, end, part)
            for part, (start, end) in zip(ids, spans.tolist(), strict=True)
        ]
        turns += parts
        words |= {number: said} if len(parts) == 1 else by_turn([[]] * source + [said], parts)
    return sorted(turns, key=lambda turn: (turn.start, turn.id)), words


def _remaining_words(words: list[Word], removed: Array, cuts: Array) -> list[Word]:
    """The words whose midpoints lie outside the removed spans, with times shifted for the cuts."""
    times = np.reshape([(word.start, word.end) for word in words], (-1, 2))
    stays = seconds_from_turns([removed], times.mean(axis=1))[:, 0] > 0
    each = zip(words, after_cuts(times, cuts).round(3).tolist(), stays, strict=True)
    return [replace(word, start=start, end=end) for word, (start, end), does in each if does]

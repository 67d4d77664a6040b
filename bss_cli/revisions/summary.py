"""Describes a revision's changes to the user. Speakers' old names are never mentioned."""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher

import numpy as np

from bss_cli.core.text import clock, counted, one_line, plain_name
from bss_cli.errors import Notice
from bss_cli.mend.passages import after_cuts
from bss_cli.mend.repair import first_few
from bss_cli.result.report import Result
from bss_cli.revisions.edits.edited import EditedResult
from bss_cli.revisions.removal import Passages
from bss_cli.revisions.transfers import Routing

_ALIKE = 0.6
"""Names more similar than this may be typing errors. One wrong letter in three scores 0.67."""


def changes(
    old: Result, edited: EditedResult, routing: Routing, passages: Passages
) -> Iterator[str]:
    """A sentence for each kind of edit."""
    people, groups, changed = edited.people, routing.groups, edited.changed
    named, new = [], []
    for k, (person, group) in enumerate(zip(people, groups, strict=True)):
        name = one_line(edited.names[person])
        if person >= len(old.sources):
            turns = counted(sum(turn.person == person for turn in edited.turns.values()), "turn")
            new.append(f"source{k + 1}{f' ({name})' if name else ''} with {turns}")
        elif edited.names[person] != old.labels[person]:
            named.append(f"source{k + 1} {f'is now {name}' if name else 'has no name now'}")
        if len(group) > 1:
            listed = first_few([str(track + 1) for track in sorted(group)])
            yield f"Merged the old sources {listed} into source{k + 1}."
    if named:
        yield f"Renamed: {', '.join(named)}."
    if new:
        yield f"New {'person' if len(new) == 1 else 'people'}: {', '.join(new)}."
    if routing.dropped:
        listed = ", ".join(str(track + 1) for track in routing.dropped)
        yield f"Dropped the old source{'s' * (len(routing.dropped) > 1)} {listed}."
    owners = {track: person for person, own in zip(people, groups, strict=True) for track in own}
    turns_now = edited.turns.values()
    given = sum(any(owners.get(x.track) != turn.person for x in turn.sounds) for turn in turns_now)
    for count, sentence in (
        (len(changed["split"]), "Split {}."),
        (given, "Gave {} to someone else."),
        (len(changed["retime"]), "Changed the times of {}."),
        (len(changed["add"]), "Added {}."),
        (len(changed["correct"]), "Corrected the words of {}."),
        (len(changed["delete"]), "Deleted {} from the tracks."),
    ):
        if count:
            yield sentence.format(counted(count, "turn"))
    for verb, spans in ("Cut", passages.cuts), ("Muted", passages.mutes):
        if len(spans):
            yield f"{verb} {counted(len(spans), 'passage')}, {np.diff(spans).sum():.1f} s in all."


def edit_warnings(
    old: Result, edited: EditedResult, routing: Routing, passages: Passages
) -> Iterator[Notice]:
    """Warn of edits that may not do what the user meant."""
    people = edited.people
    names = [plain_name(edited.names[person]) for person in people]
    for k in (k for k, person in enumerate(people) if person >= len(old.sources) and names[k]):
        for other in (n for n in range(k) if _are_alike(names[k], names[n])):
            new, known = (one_line(edited.names[people[n]]) for n in (k, other))
            yield Notice(
                "similar-names",
                f"{new} is a new person, but is spelled almost like {known}. "
                "If that is a typing error, correct it and revise again.",
                sources=(other + 1, k + 1),
            )
    if times := after_cuts(routing.lost[:, 0], passages.cuts).round(2).tolist():
        yield Notice(
            "deleted-overlap",
            f"at {first_few(list(map(clock, times)))}, a deleted turn shared its track with "
            "another turn, which is now silent there too.",
            times=tuple(times),
        )


def _are_alike(name: Sequence[str], other: Sequence[str]) -> bool:
    return SequenceMatcher(None, name, other).ratio() > _ALIKE

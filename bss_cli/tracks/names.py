"""From the microphones' owners to the names of the sources."""

import re
from collections import Counter
from collections.abc import Sequence


def at_own_microphones(channels: Sequence[int], are_close: bool | None) -> list[bool]:
    """Whether a room's sources have microphones of their own. A conversation's plan knows that."""
    are_apart = len(set(channels)) == len(channels) > 1
    return [are_apart if are_close is None else are_close] * len(channels)


def source_labels(
    channels: Sequence[int], owners: Sequence[str], is_own: Sequence[bool]
) -> list[str] | None:
    """The owners of the sources' microphones, for the sources that are at one of their own.

    Of those who share a name, the first keeps it and the others are numbered.
    """
    labels, seen = [], Counter[str]()
    for channel, has_owner in zip(channels, is_own, strict=True):
        name = owners[channel] if owners and has_owner else ""
        seen[name] += 1
        labels.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return labels if any(labels) else None


def speaker_labels(speakers: list[str] | None, owners: list[str] | None) -> list[str] | None:
    """The names from given turns. A speaker like source1 is not a name, so the owner's is used."""
    if not (speakers and owners):
        return speakers or owners
    pairs = zip(speakers, owners, strict=True)
    return [owner if owner and re.fullmatch(r"source\d+", one) else one for one, owner in pairs]

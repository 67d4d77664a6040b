"""From the microphones' owners to the names of the sources."""

import re
from collections import Counter
from collections.abc import Sequence


def source_labels(
    channels: Sequence[int], owners: Sequence[str], are_close: bool | None
) -> list[str] | None:
    """The owners of the sources' microphones, if the sources are at microphones of their own.

    `are_close` says so for a conversation. Of those who share a name, the first keeps it and the
    others are numbered.
    """
    are_apart = len(set(channels)) == len(channels) > 1
    if not (owners and (are_apart if are_close is None else are_close)):
        return None
    labels, seen = [], Counter[str]()
    for name in (owners[channel] for channel in channels):
        seen[name] += 1
        labels.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return labels if any(labels) else None


def speaker_labels(speakers: list[str] | None, owners: list[str] | None) -> list[str] | None:
    """The names from given turns. A speaker like source1 is not a name, so the owner's is used."""
    if not (speakers and owners):
        return speakers or owners
    pairs = zip(speakers, owners, strict=True)
    return [owner if owner and re.fullmatch(r"source\d+", one) else one for one, owner in pairs]

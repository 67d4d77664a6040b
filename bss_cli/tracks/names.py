"""Names the sources after the people whose microphones they are closest to."""

import re
from collections import Counter
from collections.abc import Sequence


def at_own_microphones(channels: Sequence[int], are_close: bool | None) -> list[bool]:
    """Return whether each source in a room has a microphone of its own.

    For a conversation, the planning step has already decided this, and `are_close` is its decision.
    Otherwise `are_close` is None, and the result is true if there are several sources and no two
    share a channel.
    """
    are_apart = len(set(channels)) == len(channels) > 1
    return [are_apart if are_close is None else are_close] * len(channels)


def source_labels(
    channels: Sequence[int], owners: Sequence[str], is_own: Sequence[bool]
) -> list[str] | None:
    """Name each source that has its own microphone after that microphone's owner.

    If several sources get the same name, the first keeps it and the others are numbered.
    """
    labels, seen = [], Counter[str]()
    for channel, has_owner in zip(channels, is_own, strict=True):
        name = owners[channel] if owners and has_owner else ""
        seen[name] += 1
        labels.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return labels if any(labels) else None


def speaker_labels(speakers: list[str] | None, owners: list[str] | None) -> list[str] | None:
    """Return the speaker names from the user's turns, or the microphone `owners` if there are none.

    A placeholder name such as "source1" is replaced by the name of the microphone's owner.
    """
    if not (speakers and owners):
        return speakers or owners
    pairs = zip(speakers, owners, strict=True)
    return [owner if owner and re.fullmatch(r"source\d+", one) else one for one, owner in pairs]

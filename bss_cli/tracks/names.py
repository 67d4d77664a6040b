"""From the microphones' owners to the names of the sources."""

from collections import Counter
from collections.abc import Sequence

from bss_cli.errors import REVISE, InputError, Notice
from bss_cli.frontend.prepare import Prepared
from bss_cli.tracks.separation import Learned


def owners_of(names: Sequence[str], prepared: Prepared, wanted: Sequence[int] | None) -> list[str]:
    """Each channel's owner. The user names all channels, the `wanted` ones, or those in use."""
    count, used = prepared.raw.channels, prepared.channels.used
    for channels in (range(count), [number - 1 for number in wanted or ()], sorted(used)):
        if len(channels) == len(names):
            owners = dict(zip(channels, names, strict=True))
            return [owners.get(channel, "") for channel in range(count)]
    in_use = f", of which {len(used)} are in use" * (len(used) < count)
    raise InputError(
        f"it has {count} channels{in_use}, but there are {len(names)} names. Give one name for "
        "each channel in order, and none for a microphone without an owner, like Anna,,Ben."
    )


def source_labels(
    learned: Learned, microphones: Sequence[int], owners: Sequence[str]
) -> list[str] | None:
    """The owners of the sources' microphones, if the sources are at microphones of their own.

    Of those who share a name, the first keeps it and the others are numbered.
    """
    are_apart = len(set(microphones)) == len(microphones) > 1
    if not (owners and learned.choice.get("close_microphones", are_apart)):
        return None
    labels, seen = [], Counter[str]()
    for name in (owners[microphone] for microphone in microphones):
        seen[name] += 1
        labels.append(f"{name} ({seen[name]})" if name and seen[name] > 1 else name)
    return labels if any(labels) else None


def naming_notices(labels: list[str] | None, microphones: Sequence[int]) -> list[Notice]:
    """Where the user's names could not be given for sure."""
    if labels is None:
        cause = "the sources are not at microphones of their own, so the names were not used"
        return [Notice("no-owners", f"{cause}. Listen, and name them: {REVISE} --name 1=NAME")]
    return [
        Notice(
            "shared-microphone",
            f"source{first + 1} and source{n + 1} share microphone {microphone + 1}, and the "
            f"louder one has its owner's name. Listen, and name the other: {REVISE} "
            f"--name {n + 1}=NAME",
            sources=(first + 1, n + 1),
        )
        for n, microphone in enumerate(microphones)
        if labels[n] and (first := microphones.index(microphone)) < n
    ]

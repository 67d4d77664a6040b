"""Replaces the faulty spans of tracks with the unprocessed channels, and warns about it."""

from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import split_at_jumps
from bss_cli.core.filters import Filters
from bss_cli.core.text import clock
from bss_cli.core.turns import merged, seconds_from_turns
from bss_cli.engines.fit import Fit, PerSource
from bss_cli.engines.fixed import as_varying
from bss_cli.errors import Notice
from bss_cli.layout.channels import Channels
from bss_cli.layout.prepared import Prepared
from bss_cli.mend.repair import first_few
from bss_cli.plan.fallback import Fault
from bss_cli.recipe.request import Request

_BREATH_SECONDS, _STEP_SECONDS = 0.5, 0.1
_CAUSES = {
    "speech": "speech at microphone {} was in no track",
    "music": "music at microphone {} was taken for noise",
    "louder": "a track was louder than its microphone {}",
    "silent": "a track at microphone {} was silent in its own turns",
}


def restored(fit: Fit, faults: list[Fault], prepared: Prepared, request: Request) -> Fit:
    """Return a fit whose tracks use the unprocessed microphone signal in the faults' spans."""
    separator, sources, notices = fit.separator, fit.sources, list(fit.notices)
    mixture = prepared.history.mended
    if isinstance(separator, Filters):
        separator = as_varying(separator, mixture, sources.channels)
    assigned: dict[tuple[str, int, int], Fault] = {}
    for fault, speaker in (part for one in faults for part in _by_speaker(one, sources.turns)):
        source, channel = _receiver(fault, speaker, sources, request)
        if source == len(sources.channels):
            sources = sources.with_one_more(channel)
        if earlier := assigned.get(key := (fault.kind, source, channel)):
            fault = replace(fault, spans=merged(np.r_[earlier.spans, fault.spans], _BREATH_SECONDS))
        assigned[key] = replace(fault, channel=channel)
    for (_, source, channel), fault in assigned.items():
        spans = np.minimum(fault.spans, mixture.length / mixture.rate)
        separator = separator.restoring(source, channel, spans * mixture.rate)
        if sources.turns and not sources.labels and fault.kind == "speech":
            turns = list(sources.turns)
            turns[source] = merged(np.r_[turns[source], spans])
            sources = replace(sources, turns=turns)
        notices.append(
            fault_notice(fault, prepared.channels, "The unprocessed microphone is used there.")
        )
    return replace(fit, separator=separator, sources=sources, notices=notices)


def _receiver(
    fault: Fault, source: int | None, sources: PerSource, request: Request
) -> tuple[int, int]:
    """Choose the track that receives the sound missing in `fault`, and the microphone to copy.

    In order of preference, the track is `fault.source`, the only track at the fault's microphone,
    or `source` (the person speaking at that time). Failing those, a new track is added. If the user
    gave a source count or turns, the track with the nearest turn is used instead of a new track.
    """
    channels = sources.channels
    if fault.source is not None:
        return fault.source, fault.channel
    if len(set(channels)) > 1 and channels.count(fault.channel) == 1:
        return channels.index(fault.channel), fault.channel
    if source is None and request.count is None and request.turns is None:
        return len(channels), channels[0] if request.recipe.pins_microphone else fault.channel
    if source is None:
        distances = seconds_from_turns(sources.turns or [fault.spans], fault.spans.ravel())
        source = int(distances.mean(axis=0).argmin())
    return source, channels[source]


def _by_speaker(fault: Fault, turns: list[Array] | None) -> list[tuple[Fault, int | None]]:
    """Split a lost-speech fault by speaker, and return pairs of (fault, speaker index).

    Each moment goes to the speaker with the nearest turn. The speaker is None unless turns cover
    most of the lost span or lie close to both of its ends.
    """
    if fault.kind != "speech" or not turns:
        return [(fault, None)]
    parts: dict[int | None, list[Array]] = {}
    for start, end in fault.spans:
        edges = np.linspace(start, end, int((end - start) / _STEP_SECONDS) + 2)
        distances = seconds_from_turns(turns, (edges[1:] + edges[:-1]) / 2)
        owners = distances.argmin(axis=1)
        nearest = distances.min(axis=1)
        is_owned = nearest[[0, -1]].max() <= _BREATH_SECONDS or np.mean(nearest == 0) > 0.5
        for own in split_at_jumps(np.arange(len(owners)), owners):
            who = int(owners[own[0]]) if is_owned else None
            parts.setdefault(who, []).append(edges[[own[0], own[-1] + 1]])
    return [(replace(fault, spans=merged(np.array(own))), who) for who, own in parts.items()]


def fault_notice(fault: Fault, channels: Channels, remedy: str) -> Notice:
    """The warning for a fault that the audit found, with its times."""
    when = first_few(
        [f"from {clock(start)} to {clock(np.ceil(end))}" for start, end in fault.spans]
    )
    cause = _CAUSES[fault.kind].format(channels.number(fault.channel))
    times = tuple(fault.spans[:10, 0].round(2).tolist())
    return Notice(f"audit-{fault.kind}", f"{cause} {when}. {remedy}", times=times)

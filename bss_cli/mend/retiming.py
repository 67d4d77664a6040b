"""Corrects delays and clock drift, so that all channels share one timeline."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, in_step, silence, span
from bss_cli.core.dsp.resampling import resampled
from bss_cli.mend.repair import Repair, amounts


def recorded_spans(recording: Recording, repairs: Sequence[Repair]) -> tuple[Array, int]:
    """Return each channel's start and end (channel, 2) on the common timeline, and its length.

    All are in samples. A single file keeps its length; stacked files last until the last one ends.
    """
    count, rate = recording.channels, recording.rate
    delays, ppms = amounts(repairs, "delay", count), amounts(repairs, "drift", count)
    ends = np.array([(0, recording.channel_length(m)) for m in range(count)])
    spans = ((ends - delays[:, None] * rate) / (1 + ppms[:, None] * 1e-6)).round().astype(int)
    length = int(spans.max()) if recording.lengths else recording.length
    return np.clip(spans, 0, length), length


def retimed(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """Shift and resample every channel onto the common timeline."""
    rate, count = recording.rate, recording.channels
    clocks = np.c_[amounts(repairs, "delay", count), amounts(repairs, "drift", count)]
    if not clocks.any():
        return recording
    distinct, groups = np.unique(clocks, axis=0, return_inverse=True)
    length = recorded_spans(recording, repairs)[1]

    def group_blocks(group: int) -> Iterator[Array]:
        (delay, ppm), members = distinct[group], np.flatnonzero(groups == group)
        late = round(delay * rate)
        own: Iterable[Array] = (block[:, members] for block in recording.blocks())
        own = chain(silence(-late, len(members)), span(own, max(late, 0), recording.length))
        if ppm:
            own = resampled(own, rate * (1 + ppm * 1e-6), rate, len(members))
        return span(chain(own, silence(length, len(members))), 0, length)

    def blocks() -> Iterator[Array]:
        places = np.argsort(np.argsort(groups, kind="stable"))
        streams = map(group_blocks, range(len(distinct)))
        return (np.hstack(parts)[:, places] for parts in in_step(streams))

    return Recording(rate, count, length, blocks)

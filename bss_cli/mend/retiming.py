"""Corrects delays, clock drift and dropouts, so that all channels share one timeline."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, in_step, silence, span
from bss_cli.core.dsp.resampling import resampled
from bss_cli.mend.clock import Clock, clock_of
from bss_cli.mend.cut import cut_out
from bss_cli.mend.repair import Repair


def recorded_spans(recording: Recording, repairs: Sequence[Repair]) -> tuple[Array, int]:
    """Return where each channel starts and ends on the common timeline, and the total length.

    All values are in samples, and the first result is (channel, 2). A single file keeps its length.
    With several files, the timeline lasts until the last file ends.
    """
    rate = recording.rate
    seconds = [
        clock_of(repairs, c, rate).common([0, recording.channel_length(c) / rate])
        for c in range(recording.channels)
    ]
    spans = (np.array(seconds) * rate).round().astype(int)
    length = int(spans.max()) if recording.lengths else recording.length
    return np.clip(spans, 0, length), length


def retimed(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """Shift and resample every channel onto the common timeline. Dropouts become silence."""
    rate, groups = recording.rate, dict[Clock, list[int]]()
    for channel in range(recording.channels):
        groups.setdefault(clock_of(repairs, channel, rate), []).append(channel)
    if set(groups) == {Clock()}:
        return recording
    length = recorded_spans(recording, repairs)[1]

    def group_blocks(clock: Clock, members: list[int]) -> Iterator[Array]:
        late, count = round(clock.delay * rate), len(members)
        own: Iterable[Array] = (block[:, members] for block in recording.blocks())
        own = chain(silence(-late, count), span(own, max(late, 0), recording.length))
        if clock.drift:
            own = resampled(own, rate * (1 + clock.drift), rate, count)
        padded = Recording(rate, count, length, lambda: chain(own, silence(length, count)))
        dropouts = clock.dropout_spans(rate)
        return cut_out(dropouts, length, rate).after(padded, np.array(members)).blocks()

    def blocks() -> Iterator[Array]:
        places = np.argsort(np.concatenate(list(groups.values())))
        streams = map(group_blocks, groups, groups.values())
        return (np.hstack(parts)[:, places] for parts in in_step(streams))

    return Recording(rate, recording.channels, length, blocks)

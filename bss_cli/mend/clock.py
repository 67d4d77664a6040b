"""A channel's clock: the piecewise linear map between its own time and the common timeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bss_cli.core.dsp import Array
from bss_cli.mend.repair import Repair, as_spans, of_kind


@dataclass(frozen=True)
class Clock:
    """Maps the common time t to the channel's own time, delay + (t - lost) · (1 + drift).

    `lost` is the total length of the dropouts before t. All times are in seconds.
    """

    delay: float = 0.0
    drift: float = 0.0
    dropouts: tuple[tuple[float, float], ...] = ()  # (start, length) on the common timeline

    def at(self, times: ArrayLike) -> Array:
        """Convert common times to the channel's own times."""
        times = np.asarray(times)
        lost = sum(np.clip(times - start, 0, length) for start, length in self.dropouts)
        return np.asarray(self.delay + (times - lost) * (1 + self.drift))

    def common(self, own: ArrayLike) -> Array:
        """Convert the channel's own times to common times."""
        times = (np.asarray(own) - self.delay) / (1 + self.drift)
        for start, length in self.dropouts:
            times = times + length * (times > start)
        return np.asarray(times)

    def paused(self, start: float, length: float) -> "Clock":
        """Return the clock with one more dropout. Later dropouts are delayed by its `length`."""
        moved = [(at + length * (at > start), size) for at, size in self.dropouts]
        return replace(self, dropouts=tuple(sorted([*moved, (start, length)])))

    def rebased(self, offset: float, speed: float = 1.0) -> "Clock":
        """The same clock on a timeline where the common time t has become offset + speed · t."""
        rate = (1 + self.drift) / speed
        dropouts = tuple((offset + speed * start, speed * size) for start, size in self.dropouts)
        return Clock(self.delay - offset * rate, rate - 1, dropouts)

    def dropout_spans(self, rate: int) -> Array:
        """The dropouts as spans (span, 2) of samples on the common timeline."""
        return np.asarray((np.reshape(self.dropouts, (-1, 2)) * rate).round().cumsum(axis=1))

    def as_repairs(self, channel: int, rate: int) -> list[Repair]:
        """The repairs that put a channel with this clock on the common timeline."""
        spans = self.dropout_spans(rate)
        repairs = (
            Repair(channel, "drift", round(self.drift * 1e6, 4)),
            Repair(channel, "delay", round(self.delay * rate) / rate),
            Repair(channel, "dropout", float(np.diff(spans).sum() / rate), as_spans(spans)),
        )
        return [one for one in repairs if one.amount]


def clock_of(repairs: Sequence[Repair], channel: int, rate: int) -> Clock:
    """Rebuild a channel's clock from its repairs. This is the inverse of `Clock.as_repairs`."""
    own = [one for one in repairs if one.channel == channel]
    delay, ppm = (sum(one.amount for one in of_kind(own, kind)) for kind in ("delay", "drift"))
    spans = [span for one in of_kind(own, "dropout") for span in one.spans]
    return Clock(delay, ppm * 1e-6, tuple((a / rate, (b - a) / rate) for a, b in spans))

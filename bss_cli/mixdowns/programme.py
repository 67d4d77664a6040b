"""Mixes a result's tracks into a programme with equally loud voices, music and a set loudness."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.signal import butter

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed, side_by_side, summed
from bss_cli.core.dsp.gains import with_gains
from bss_cli.core.spool import spooled
from bss_cli.mixdowns.balance import Balance, Parts, find_balance
from bss_cli.mixdowns.hiss import without_hiss
from bss_cli.mixdowns.hum import without_hum
from bss_cli.mixdowns.loudness import filtered
from bss_cli.mixdowns.mastering import CEILING_DB, Meter, master_gains, mastered, metered
from bss_cli.mixdowns.music import mid_and_side
from bss_cli.mixdowns.room_tone import looped
from bss_cli.recipe.model import Mixdown

_RUMBLE_HZ = 60
"""A fourth-order high-pass at this cutoff attenuates 30 Hz by 24 dB, and 80 Hz by only 0.4 dB."""


@dataclass(frozen=True)
class Master:
    """A mastered mix: its audio, the gain before the limiter, and its meter readings."""

    audio: Recording
    drive: float
    meter: Meter


@dataclass(frozen=True)
class Programme:
    """The mix before its loudness is set."""

    balance: Balance
    mix: Recording  # the mid channel, plus a side channel if there is stereo music
    settings: Mixdown

    def mono(self) -> Master:
        """Return the mono master, as written to mixdown.wav."""
        return self._master(pick_channels(self.mix, [0]), self._mid, 0, CEILING_DB)

    def stereo(self, more_db: float = 0, ceiling_db: float = CEILING_DB) -> Master:
        """Return the stereo master. Its loudness is measured over both channels together."""
        return self._master(self._left_and_right, self._both, more_db, ceiling_db)

    def fields(self, drive: float) -> dict[str, Any]:
        """Describe the processing for the report. `drive` is the gain before the limiter."""
        balance, more = self.balance, 20 * np.log10(drive)
        music = {
            name: {"gain_db": round(one.alone_db + more, 2), "ducked_db": round(one.ducked_db, 1)}
            for name, one in balance.music.items()
        }
        tone = (
            None
            if balance.tone is None
            else round(20 * float(np.log10(balance.tone.std())) + more, 1)
        )
        return {
            "gains_db": (np.median(balance.levelled, axis=0) + more).round(2).tolist(),
            "levelling_db": np.ptp(balance.levelled, axis=0).round(1).tolist(),
            "room_tone_db": tone,
            "hum": balance.hum and vars(balance.hum),
            "hiss_db": [round(one.lowered_db, 1) if one else 0 for one in balance.hiss],
            "rumble_hz": _RUMBLE_HZ if balance.cuts_rumble else None,
            **music,
        }

    def _master(self, audio: Recording, meter: Meter, more_db: float, ceiling_db: float) -> Master:
        target = self.settings.loudness + more_db
        drive, curve = master_gains(meter, target, ceiling_db, self.settings.limit)
        return Master(mastered(audio, curve), drive, meter.times(curve))

    @cached_property
    def _mid(self) -> Meter:
        return metered(pick_channels(self.mix, [0]))

    @property
    def _left_and_right(self) -> Recording:
        matrix = np.array([[1, 1], [1, -1]], np.float32)[: self.mix.channels]
        return remixed(self.mix, 2, lambda block: block @ matrix)

    @cached_property
    def _both(self) -> Meter:
        if self.mix.channels == 1:
            return Meter(2 * self._mid.powers, self._mid.peaks)
        return metered(self._left_and_right)


def mix_down(parts: Parts, settings: Mixdown) -> Programme:
    """Analyse the parts, and return their mix, which is computed as it is read."""
    balance, sources = find_balance(parts, settings), parts.sources

    def weighted(audio: Recording, gains: Array) -> Recording:
        return with_gains(audio, balance.samples, gains.reshape(len(gains), -1))

    def cleaned(k: int) -> Recording:
        track, hum = without_hiss(pick_channels(parts.sources, [k]), balance.hiss[k]), balance.hum
        return without_hum(track, hum.hz, hum.harmonics[k]) if hum else track

    if balance.hum or any(balance.hiss):  # filter first: varying gains would smear the hum's lines
        sources = side_by_side(list(map(cleaned, range(sources.channels))))
    voices = [weighted(sources, balance.gains)]
    voices += [] if balance.tone is None else [looped(balance.tone, sources.rate, sources.length)]
    mix = summed(side_by_side(voices))
    if balance.cuts_rumble:
        mix = filtered(mix, butter(4, _RUMBLE_HZ, "highpass", fs=mix.rate, output="sos"))
    if parts.rest and "jingle" in balance.music:
        mix = summed(side_by_side([mix, weighted(parts.rest, balance.music["jingle"].gains)]))
    if parts.music and "music" in balance.music:
        both = side_by_side(
            [mix, weighted(mid_and_side(parts.music), balance.music["music"].gains)]
        )
        matrix = np.array([[1, 0], [1, 0], [0, 1]], np.float32)[:, : min(parts.music.channels, 2)]
        mix = remixed(both, matrix.shape[1], lambda block: block @ matrix)
    return Programme(balance, spooled(mix), settings)  # cached: it is read at least 3 times

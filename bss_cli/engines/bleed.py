"""The engine for a multitrack recording: it removes the other sources' bleed from each channel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.blocks import (
    Recording,
    in_memory,
    in_step,
    pick_channels,
    remixed,
    side_by_side,
    twice,
)
from bss_cli.core.dsp.stft import power, short_framing, stft
from bss_cli.core.dsp.streaming_stft import stream_istft, stream_stft
from bss_cli.core.dsp.threads import map_threads
from bss_cli.core.progress import stage
from bss_cli.core.spool import spooled
from bss_cli.engines.diagnosis import diagnose
from bss_cli.engines.diversity import measure_diversity
from bss_cli.engines.fit import Fit, PerSource
from bss_cli.engines.learning import Learning
from bss_cli.engines.model import Imager, Render, wire_up
from bss_cli.errors import InputError, Notice
from bss_cli.layout.excerpt import Excerpt
from bss_cli.layout.prepared import Prepared, excerpt_of
from bss_cli.methods.bleed.delays import are_apart, latencies, travel_times
from bss_cli.methods.bleed.levels import (
    are_near,
    band_powers,
    bleed_levels,
    find_ambient,
    find_groups,
)
from bss_cli.methods.bleed.paths import cancelling_filters
from bss_cli.methods.bleed.residue import Residue, measure_residue
from bss_cli.methods.scaling.images import path_filters
from bss_cli.recipe.model import Bleed

_MOST_SAMPLES, _LEAST_SECONDS = 1_500_000, 20
"""Learning uses at most `_MOST_SAMPLES` samples per channel, or `_LEAST_SECONDS` of audio if that
is longer."""
_DIAGNOSED_SECONDS, _PIECE_POINTS = 10, 1_000_000
_SPEECH_SHARE = 0.75
_LEAST_REMOVED_SHARE = 1e-6
"""If less than this fraction of a channel's power is removed, it is reported as free of bleed."""


@dataclass(frozen=True)
class BleedModel:
    """FIR filters that cancel the bleed, then a time-frequency mask for the residual bleed."""

    NAME: ClassVar[str] = "bleed"
    used: list[int]
    taps: Array  # (M, M, tap), for the used channels alone
    residue: Residue
    floor: float  # the gain at which the removed bleed is mixed back in, to limit the reduction

    def renderer(self, mixture: Recording) -> Render:
        """Return a function that removes bleed from a recording, with a mask based on `mixture`."""
        return partial(self._render, mixture)

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """Return the function that gives source images.

        An image is a track passed through filters that are fitted to the bleed which was removed
        from the other channels.
        """
        count = len(used)
        tracks = spooled(
            Recording(mixture.rate, count, mixture.length, partial(self._render, mixture, mixture))
        )

        def with_removed(block: Array) -> Array:
            return np.hstack([block[:, :count], block[:, count:] - block[:, :count]])

        both = side_by_side([tracks, pick_channels(mixture, used)])
        paths = path_filters(remixed(both, 2 * count, with_removed), count)
        return lambda k: fir.stream(paths[:, [k]], pick_channels(tracks, [k]).blocks())

    def _render(self, mixture: Recording, recording: Recording) -> Iterator[Array]:
        framing, count = short_framing(recording.rate), len(self.used)
        frames = max(8, _PIECE_POINTS // (count * framing.size // 2))
        signals, again = twice(self._kept_and_removed(recording))
        pieces = stream_stft(again, framing, frames)
        if recording is mixture:
            pairs = ((piece, piece) for piece in pieces)
        else:
            guide = stream_stft(self._kept_and_removed(mixture), framing, frames)
            pairs = (pair for pair in zip(pieces, guide, strict=False))

        def residue(pair: tuple[Array, Array]) -> Array:
            length = min(one.shape[2] for one in pair)
            gains = self.residue.gains(*np.split(power(pair[1][..., :length]), 2, axis=1))
            return np.asarray(pair[0][:, :count, :length] * (1 - gains))

        # Resynthesise only the residual bleed and subtract it, so that a channel without bleed
        # keeps its exact samples.
        residues = stream_istft(map(residue, pairs), framing, recording.length)
        for both, rest in in_step([signals, residues]):
            yield both[:, :count] - rest + np.float32(self.floor) * (both[:, count:] + rest)

    def _kept_and_removed(self, recording: Recording) -> Iterator[Array]:
        """Yield blocks (sample, 2 M): the M filtered channels, then the bleed removed from each."""
        heard, again = twice(pick_channels(recording, self.used).blocks())
        taps = self.taps.copy()
        taps[..., taps.shape[2] // 2] -= np.eye(len(taps), dtype=np.float32)
        for own, change in in_step([heard, fir.stream(taps, again)]):
            yield np.hstack([own + change, -change])


def fit(prepared: Prepared, settings: Bleed, learn_seconds: float, by_channel: bool = False) -> Fit:
    """Fit one source per used channel. With `by_channel`, the sources stay in channel order."""
    recording, used = prepared.recording, prepared.channels.used
    rate, count = recording.rate, len(used)
    most = min(learn_seconds * rate, max(_MOST_SAMPLES, _LEAST_SECONDS * rate))
    excerpt = excerpt_of(prepared, int(most))
    with stage("filters"):
        powers = band_powers(excerpt.audio, rate)
        levels = bleed_levels(powers)
        together, alone = _asked_for(prepared, settings)
        ambient = find_ambient(powers, levels, alone)
        close = np.delete(np.arange(count), ambient)
        # Set the bleed to and from ambient microphones to almost zero, so that `find_groups` does
        # not group them with other microphones.
        levels[ambient] = levels[:, ambient] = TINY**0.5
        times, given = (
            travel_times(excerpt.audio, rate),
            [[m for m in one if m in close] for one in together],
        )
        groups = find_groups(levels, given, _have_two_talkers(excerpt, levels, times))
        is_path = np.outer(*[np.isin(range(count), close)] * 2)
        for group in groups:
            is_path[np.ix_(group, group)] = False
        late = (latencies(np.where(is_path, times, np.nan)) * rate).round().astype(int)
        taps = cancelling_filters(excerpt.audio, rate, levels * is_path, late)
        residue = _residue(excerpt.audio, fir.apply(taps, excerpt.audio), rate)

    floor = 0.0 if settings.most_db is None else 10 ** (-settings.most_db / 20)
    every, sample = list(range(count)), in_memory(excerpt.audio, rate)
    on_excerpt = BleedModel(every, taps, residue, floor)
    with stage("diagnosis"):
        tracks = np.concatenate(list(on_excerpt.renderer(sample)(sample)))
        removed = ((excerpt.audio - tracks) ** 2).mean(axis=0)
        audio, tracks = (one[: _DIAGNOSED_SECONDS * rate] for one in (excerpt.audio, tracks))
        diversity = measure_diversity(audio, rate)
        diagnosis = diagnose(audio, tracks, rate, prepared.channels.reference, diversity, None)
    scales = np.outer(excerpt.deviations, 1 / excerpt.deviations)[..., None].astype(np.float32)
    fitted = replace(on_excerpt, used=used, taps=taps * scales)
    numbers = list(map(prepared.channels.number, used))
    shared = [[numbers[m] for m in group] for group in groups if len(group) > 1]
    removed_db = [
        round(10 * math.log10(r), 1) if r > _LEAST_REMOVED_SHARE else None for r in removed.tolist()
    ]
    return Fit(
        "bleed",
        wire_up(prepared, fitted, every),
        PerSource(used, removed_db=removed_db),
        Learning(short_framing(rate), excerpt.spans, diagnosis),
        _notices(shared, [numbers[m] for m in ambient if m not in alone], together, numbers),
        {"groups": shared, "left_alone": sorted(numbers[m] for m in ambient)},
        keeps_order=by_channel,
    )


def _asked_for(prepared: Prepared, settings: Bleed) -> tuple[list[list[int]], list[int]]:
    """Return the requested channel groups, and the channels that are to stay unprocessed.

    Both are indices into the used channels. Stereo pairs count as groups.
    """
    numbers = list(map(prepared.channels.number, prepared.channels.used))
    count = len(prepared.history.layout.channels)
    for number in (*settings.leave, *(number for one in settings.groups for number in one)):
        if number > count:
            raise InputError(
                f"the recipe's `bleed` names channel {number}, but it has {count} "
                "channels. Count them from 1, through all stacked files."
            )
    groups = [*settings.groups, *((a + 1, b + 1) for a, b in prepared.history.raw.stereo_pairs)]
    together = [[numbers.index(number) for number in one if number in numbers] for one in groups]
    return together, [m for m, number in enumerate(numbers) if number in settings.leave]


def _have_two_talkers(excerpt: Excerpt, levels: Array, times: Array) -> Array:
    """Mark the microphone pairs (M, M) that have strong crosstalk but a different talker each.

    Both channels must hold speech. A stereo pair over a piano or a drum kit also picks up sound
    from several places, and must not be split.
    """
    are_two = are_apart(times) & are_near(levels)
    if are_two.any():
        from bss_cli.methods.speech import speech_share  # slow to import

        is_talk = [speech_share(x, excerpt.rate) > _SPEECH_SHARE for x in excerpt.audio.T]
        are_two &= np.outer(is_talk, is_talk)
    return are_two


def _residue(audio: Array, kept: Array, rate: int) -> Residue:
    def measured(m: int) -> tuple[Array, float]:
        heard, own = audio[:, m], kept[:, m]
        parts = (power(stft(x[:, None], short_framing(rate))) for x in (own, heard - own))
        return measure_residue(*parts)

    by_bin, by_frame = zip(*map_threads(measured, range(audio.shape[1])), strict=True)
    return Residue(np.transpose(by_bin), np.array(by_frame, np.float32))


def _notices(
    groups: list[list[int]], ambient: list[int], together: list[list[int]], numbers: list[int]
) -> list[Notice]:
    """Warn of channel groups and ambient channels that were detected rather than requested.

    `groups` and `ambient` hold channel numbers that count from 1.
    """
    asked = [sorted(numbers[m] for m in one) for one in together]
    messages = [
        f"channels {', '.join(map(str, one))} seem to share a source, so their crosstalk is kept."
        for one in groups
        if one not in asked
    ]
    notices = [Notice("shared-source", message) for message in messages]
    if ambient:
        listed = ", ".join(map(str, sorted(ambient)))
        message = f"channel {listed} seems to have no source of its own, and is unchanged."
        if len(ambient) > 1:
            message = f"channels {listed} seem to have no source of their own, and are unchanged."
        notices.append(Notice("no-own-source", message))
    return notices

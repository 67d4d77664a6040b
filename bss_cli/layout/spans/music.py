"""Finds the stretches of a conversation that hold music, such as an intro or a performance.

Music sustains its notes, so its spectral peaks stay the same from frame to frame. "Played-in"
music, which a mixing desk or an editor adds, is also in phase on all channels, whereas a room gives
every frequency its own phase difference.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces, resized, runs
from bss_cli.core.dsp.fft import rfft
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import fast_length, moving_sum, power, window
from bss_cli.core.dsp.threads import map_stream
from bss_cli.core.grouping import best_path, connected
from bss_cli.layout.excerpt import read_spans
from bss_cli.layout.records import Span

_FRAME_SECONDS, _BINS, _ENVELOPE_BINS = 0.256, slice(20, 512), 12  # 80 Hz to 2 kHz
_LEAST_SECONDS = 4
_AUDIBLE = 10 ** (-22 / 10)
"""Only frames with at least this fraction of the channel's 90th-percentile power can count as
music. Anything fainter is treated as background."""
_HELD = 0.33
"""The threshold on `Frames.held` for music. Over a few seconds, that measure averages 0.1 to 0.25
for speech, and 0.35 to 0.8 for music."""
_LINE, _SHARP = np.log(20), 0.6
"""A bin counts as a spectral peak if its log power is `_LINE` above the spectral envelope. A frame
suggests music if more than the fraction `_SHARP` of its power is in such peaks. Even fast notes
reach that fraction, but speech rarely does."""
_IN_PHASE = 0.3
"""In music that was mixed in electrically, `Frames.in_phase` is at least this much higher than in
the conversation."""
_SWITCH = 0.8
"""The Viterbi penalty for starting or ending a span of music. It is in the units of the per-frame
music score, `Frames.music_scores` or `Frames.in_phase`."""
_SPEECH_SHARE, _SUNG_SHARE = 0.6, 0.7
"""Audio contains a talker if more than the fraction `_SPEECH_SHARE` of it is detected as speech.
Music from a mixing desk may have a singer, so it is allowed up to `_SUNG_SHARE` of speech."""
_LEAST_TALK = 0.4
"""If less than this fraction of the loud frames lies outside the music, the recording is treated as
a concert, and no music spans are reported."""
_LISTENED_SECONDS = 30
_EDGE_SECONDS, _CELL_SECONDS, _BESIDE_SECONDS = 0.3, 0.02, 1.5
_EDGE_FRAMES = 4


@dataclass(frozen=True)
class Frames:
    """Per-frame features for detecting music, in frames that do not overlap."""

    recording: Recording
    channels: list[int]
    size: int  # the length of a frame in samples
    powers: Array  # (frame, M)
    held: Array  # (frame, M), the cosine similarity of the spectral lines with the frame before
    sharpness: Array  # (frame, M), the share of the power that lies in spectral lines
    in_phase: Array  # (frame, M - 1), how well adjacent channels agree in phase, from 0 to 1

    @property
    def music_scores(self) -> Array:
        """How much each frame sounds like music, as (frame, channel). Speech is mostly below 0."""
        return np.asarray(np.maximum(self.held - _HELD, self.sharpness - _SHARP).clip(max=_HELD))

    def loudness(self, own: list[int]) -> Array:
        """Return the powers of the channels `own`, each divided by its 90th percentile.

        The shape is (frame, channel).
        """
        powers = self.powers[:, own]
        return np.asarray(powers / (np.sort(powers, axis=0)[len(powers) * 9 // 10] + TINY))


def measure_frames(recording: Recording, channels: list[int]) -> Frames:
    """Measure the channels in one pass."""
    size = fast_length(_FRAME_SECONDS * recording.rate)

    def measure(block: Array) -> tuple[Array, ...]:
        signals = block.T[channels][:, : len(block) // size * size]
        frames = signals.reshape(len(channels), -1, size).swapaxes(0, 1) * window("hann", size)
        spectra = rfft(frames, size)[..., _BINS]
        powers = power(spectra)
        excess, totals = _over_envelope(powers), powers.sum(axis=2)
        lines = unit_rows(np.maximum(excess - 1, 0))
        held = np.vecdot(lines, lines[np.abs(np.arange(len(lines)) - 1) % len(lines)])
        sharpness = np.vecdot(powers, excess > _LINE) / (totals + TINY)
        return totals, held, sharpness, _in_phase(spectra, powers)

    blocks = (one for one in resized(recording.blocks(), 32 * size) if len(one) >= size)
    parts = zip(*map_stream(measure, blocks), strict=True)
    return Frames(recording, channels, size, *map(np.concatenate, parts))


def find_played_in(frames: Frames) -> list[Span]:
    """Find music that a mixing desk or an editor has added to several channels."""
    pairs = [[m, m + 1] for m in range(len(frames.channels) - 1)]
    evidence = np.zeros(frames.in_phase.shape)
    for pair, in_phase, gain in zip(pairs, frames.in_phase.T, evidence.T, strict=True):
        is_loud = frames.loudness(pair).max(axis=1) > _AUDIBLE
        usual = np.sort(in_phase[is_loud])[is_loud.sum() // 3] if is_loud.any() else 1
        gain[:] = np.where(is_loud, in_phase - usual, 0) - _IN_PHASE
    found = [k for k, own in enumerate(evidence.T) if len(_stretches(frames, own))]
    spans: list[Span] = []
    for group in connected(pairs[k] for k in found):
        stretches = _stretches(frames, evidence[:, group[:-1]].mean(axis=1))
        # A caller's voice that is fed to every channel is in phase too, so also require the
        # sustained notes of music.
        scores = frames.music_scores[:, group].mean(axis=1)
        stretches = stretches[[scores[start:stop].mean() > -0.05 for start, stop in stretches]]
        if len(stretches):
            # In a small array, speech is nearly in phase too, so some channel pairs miss the music.
            # Add the adjacent channels whose phase agreement during the music is about as high as
            # that of the pairs that detected it.
            in_phase = np.concatenate([frames.in_phase[a:b] for a, b in stretches]).mean(axis=0)
            alike = np.flatnonzero(in_phase > 0.9 * in_phase[group[:-1]].min())
            (own,) = (x for x in connected([group, *(pairs[k] for k in alike)]) if group[0] in x)
            spans += _confirmed(frames, own, stretches, _SUNG_SHARE)
    return list(dict.fromkeys(spans))


def find_performances(frames: Frames, room: list[int], known: Array) -> list[Span]:
    """Find music that is played in the room, outside the `known` spans (span, 2) in seconds."""
    own = [frames.channels.index(channel) for channel in room]
    loudness = frames.loudness(own)
    evidence = frames.music_scores[range(len(loudness)), np.take(own, loudness.argmax(axis=1))]
    evidence[loudness.max(axis=1) < _AUDIBLE] = -_HELD / 2
    for start, stop in (known * frames.recording.rate / frames.size).round().astype(int):
        evidence[start:stop] = -_SWITCH
    # The speech detector is slow, so run it only where music is suspected, on the loudest channel.
    stretches = _stretches(frames, evidence)
    channels = [room[loudness[start:stop].sum(axis=0).argmax()] for start, stop in stretches]
    for (start, stop), speech in zip(
        stretches, _speech_in(frames, stretches, channels), strict=True
    ):
        # Smooth the speech probability over about a second. A reverberant guitar is often detected
        # as speech, but only briefly.
        evidence[start:stop] -= 2 * np.maximum(moving_sum(speech, 2) / 5 - _SPEECH_SHARE, 0)
    return list(_confirmed(frames, own, _stretches(frames, evidence), _SPEECH_SHARE))


def has_speech(frames: Frames, channels: list[int], known: Array) -> bool:
    """Return whether any of the channels has a talker outside the `known` spans.

    `known` has rows of (start, end) in seconds.
    """
    is_left = np.ones(len(frames.powers), bool)
    for start, stop in known * frames.recording.rate / frames.size:
        is_left[int(start) : int(stop) + 1] = False
    return _has_talker(frames, [frames.channels.index(one) for one in channels], is_left)


def _over_envelope(powers: Array) -> Array:
    """Return the log ratio of each bin's power to the spectral envelope, as (..., bin)."""
    logs = np.log(powers + 1e-6 * powers.mean(axis=2, keepdims=True) + TINY)
    envelope = moving_sum(logs, _ENVELOPE_BINS, axis=2) / moving_sum(
        np.ones(logs.shape[2]), _ENVELOPE_BINS
    )
    return np.asarray(logs - envelope, np.float32)


def _in_phase(spectra: Array, powers: Array) -> Array:
    """Measure how well adjacent channels agree in phase, from 0 to 1, as (frame, M - 1).

    The measure is the magnitude of the mean cosine of the phase differences, so polarity is
    ignored.
    """
    cosines = (spectra[:, 1:] * spectra[:, :-1].conj()).real
    cosines /= np.sqrt(powers[:, 1:]) * np.sqrt(powers[:, :-1]) + TINY
    weights = (powers[:, 1:] + powers[:, :-1]) ** 0.3  # approximates perceived loudness
    return np.asarray(np.abs(np.vecdot(cosines, weights)) / (weights.sum(axis=2) + TINY))


def _stretches(frames: Frames, evidence: Array) -> Array:
    """Return the long runs (span, 2) of frames in which the `evidence` (frame,) is positive."""
    least = round(_LEAST_SECONDS * frames.recording.rate / frames.size)
    if moving_sum(evidence, least // 2).max() < _SWITCH:
        return np.empty((0, 2), int)
    spans = runs(best_path(np.c_[0 * evidence, evidence], _SWITCH) == 1)
    return np.asarray(spans[spans[:, 1] - spans[:, 0] >= least])


def _confirmed(
    frames: Frames, own: list[int], stretches: Array, most_speech: float
) -> Iterator[Span]:
    """Yield a music span for each candidate frame range in `stretches` that has little speech.

    Nothing is yielded if the recording is mostly music, or if nobody talks outside the music.
    """
    numbers, is_left, music = np.arange(len(frames.powers)), np.ones(len(frames.powers), bool), []
    for start, stop in stretches:
        is_inside = (start <= numbers) & (numbers < stop)
        loudest = sorted(own, key=lambda m: -frames.powers[start:stop, m].sum())
        if all(_speech_share(frames, m, is_inside) < most_speech for m in loudest):
            music.append((loudest, start, stop))
            is_left &= ~is_inside
    is_loud = frames.loudness(own).max(axis=1) > _AUDIBLE
    if music and is_left[is_loud].mean() > _LEAST_TALK and _has_talker(frames, own, is_left):
        yield from (_with_exact_edges(frames, *one, is_left) for one in music)


def _speech_in(frames: Frames, stretches: Array, channels: list[int]) -> Iterator[Array]:
    """Yield the per-frame speech probabilities for each (start, stop) range in `stretches`.

    `channels` gives the channel to analyse for each range.
    """
    if not len(stretches):
        return
    from bss_cli.methods.speech import detector_excerpts, speech_probability  # slow to import

    signals = detector_excerpts(frames.recording, stretches * frames.size, channels)
    for (start, stop), signal in zip(stretches, signals, strict=True):
        yield np.array(
            [own.mean() for own in np.array_split(speech_probability(signal), stop - start)]
        )


def _has_talker(frames: Frames, own: list[int], when: Array) -> bool:
    return any(_speech_share(frames, m, when) > _SPEECH_SHARE for m in own)


def _speech_share(frames: Frames, m: int, when: Array) -> float:
    """Return the fraction of channel `m` that is detected as speech.

    Only the loudest 30 s of the frames that the mask `when` selects are analysed.
    """
    from bss_cli.methods.speech import speech_share  # SciPy is slow to import

    recording = frames.recording
    nearby = moving_sum((frames.powers[:, m] * when) ** 0.3, 2) * when
    most = round(_LISTENED_SECONDS * recording.rate / frames.size)
    is_chosen = nearby > max(np.sort(nearby)[-most:][0], 0.1 * nearby.max())
    if not is_chosen.any():
        return 0.0
    audio = read_spans(recording, runs(is_chosen) * frames.size, [frames.channels[m]])
    return speech_share(audio[:, 0], recording.rate)


def _with_exact_edges(frames: Frames, own: list[int], start: int, stop: int, other: Array) -> Span:
    """Make a music span from the frames `start` to `stop`, moving each end to a quiet moment.

    The span's `is_alone` is false if the music seems to continue under the speech. `other` is a
    mask of the frames without music.
    """
    recording, rate = frames.recording, frames.recording.rate
    channels, cell = [frames.channels[m] for m in own], round(_CELL_SECONDS * rate)
    near, beside = round(_EDGE_SECONDS / _CELL_SECONDS), round(_BESIDE_SECONDS / _CELL_SECONDS)
    edges = np.array([start, stop]) * frames.size
    starts = np.tile(edges[:, None] - beside * cell, len(own))
    pieces = read_pieces(recording, channels, starts, 2 * beside * cell)
    levels = 10 * np.log10(pieces.reshape(2, len(own), -1, cell).var(axis=3).sum(axis=1) + TINY)
    # Reverse the start edge, so that both edges run away from the music.
    levels[0] = levels[0, ::-1]

    total = frames.powers[:, own].sum(axis=1) + TINY
    music, talk = np.sort(total[start:stop]), np.sort(total[other])
    # `depth_db` is how far the level should drop when the music stops: from the music's median to
    # the pauses in the speech. A much smaller drop means that the music continues under the speech.
    depth_db = 10 * np.log10(music[len(music) // 2] / talk[len(talk) // 20])
    times, is_alone = [], True
    for edge, sign, level in zip(edges, (-1, 1), levels, strict=True):
        if not frames.size <= edge < recording.length - 2 * frames.size:
            times.append(0 if sign < 0 else recording.length / rate)
            continue
        steps = np.arange(-near, near)
        best = steps[np.argmin(level[beside + steps] + 3 * np.abs(steps) / near)]
        times.append(float(edge + sign * (best + 0.5) * cell) / rate)
        drop_db = np.median(level[:beside]) - level[beside + near // 2 :].min()
        is_alone &= bool(drop_db > min(depth_db / 2, 20))
        # If the music is unusually loud at this edge, someone may be speaking over it.
        if np.median(total[start:stop][::-sign][:_EDGE_FRAMES]) > music[len(music) * 3 // 4]:
            around = edge // frames.size + np.array([[-_EDGE_FRAMES, _EDGE_FRAMES]])
            (speech,) = _speech_in(frames, around.clip(0, len(total)), channels[:1])
            is_alone &= any(half.mean() < _SPEECH_SHARE for half in np.array_split(speech, 2))
    return Span("music", times[0], times[1], tuple(channels), is_alone)

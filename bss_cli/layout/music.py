"""Finds channels that hold only playback, such as a mixing desk's stereo pair for jingles."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, runs
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.grouping import connected
from bss_cli.layout.excerpt import read_spans
from bss_cli.layout.survey import Survey

_SAME_ROOM_CORRELATION = 0.25
"""The level changes of two microphones in one room have at least this correlation."""
_SPEECH_SHARE = 0.6
"""A talker's channel has a larger fraction of speech than this; sung music usually has less."""
_MOST_CELLS = 300
_LEAST_BLEED_Z = 6
"""Unrelated channels reach a `_bleed_z_scores` value of 3 to 5 by chance."""


def find_music(recording: Recording, survey: Survey, channels: list[int]) -> list[int]:
    """Return the channels that neither contain speech nor pick up a channel that does."""
    levels = survey.levels[:, channels]
    changes = np.diff(np.log(levels + 1e-4 * levels.mean(axis=0) + TINY), axis=0).clip(-2, 2).T
    rooms = connected(
        np.argwhere(unit_rows(changes) @ unit_rows(changes).T > _SAME_ROOM_CORRELATION).tolist()
    )
    if len(rooms) < 2:
        return []
    shares = [max(_speech_share(recording, survey, channels[m]) for m in room) for room in rooms]
    if max(shares) < _SPEECH_SHARE:  # this is a band, so every channel is a source
        return []
    played = (room for room, share in zip(rooms, shares, strict=True) if share < _SPEECH_SHARE)
    music = sorted(channels[m] for room in played for m in room)
    hearing = _bleed_z_scores(
        survey.sample[:, music], survey.sample[:, np.setdiff1d(channels, music)]
    )
    return [m for m, clarity in zip(music, hearing, strict=True) if clarity < _LEAST_BLEED_Z]


def _bleed_z_scores(later: Array, earlier: Array) -> Array:
    """Measure how clearly each `later` channel contains a delayed copy of any `earlier` one.

    Both are (cell, channel, sample). The score is the GCC-PHAT peak within 30 ms, in standard
    deviations. Levels alone cannot tell a musician's microphone from a jingle's channel, but only
    the microphone picks up the other sources.
    """
    size, window = 1024, np.hanning(later.shape[2])
    spectra = (np.fft.rfft(cells * window)[..., 10:400] for cells in (later, earlier))  # to 4 kHz
    own, others = (one / (np.abs(one) + TINY) for one in spectra)
    correlations = np.fft.irfft(np.einsum("cmf,cnf->mnf", own, others.conj()), size)
    peaks = np.abs(correlations[..., 1 : round(0.3 * size)]).max(axis=2)
    return np.asarray((peaks / (correlations.std(axis=2) + TINY)).max(axis=1))


def _speech_share(recording: Recording, survey: Survey, channel: int) -> float:
    """Return the fraction of speech in the channel's loudest 30 s, chosen in whole seconds."""
    from bss_cli.methods.speech import speech_share  # SciPy is slow to import

    nearby = moving_sum(survey.levels[:, channel] ** 0.3, 5)
    is_chosen = nearby >= max(np.sort(nearby)[-_MOST_CELLS:][0], 0.1 * nearby.max())
    audio = read_spans(recording, runs(is_chosen) * survey.cell, [channel])
    return speech_share(audio[:, 0], recording.rate)

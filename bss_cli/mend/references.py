"""Aligns the ground-truth source images with a mixture that was repaired.

A recorder's fault is in the images too, so they need the same repairs. In a robustness experiment
only the mixture is degraded, and applying its repairs to the images would damage them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.blocks import Recording, added, in_step
from bss_cli.core.dsp.fft import rfft
from bss_cli.core.dsp.stft import fast_length, power, window
from bss_cli.mend.apply import like_mixture, repaired
from bss_cli.mend.filling import with_holes
from bss_cli.mend.repair import ROOM_SECONDS, Repair, of_kind
from bss_cli.mend.retiming import recorded_spans

_STEPS_PER_SAMPLE = 64


class Fitted(NamedTuple):
    """Images that add up to the repaired mixture."""

    images: list[Recording]
    had_faults: bool | None
    """Whether the images shared the mixture's faults; None if no repair applies to images."""


class _Match(NamedTuple):
    share: float  # the fraction of the target's power explained, averaged over the channels
    gains: Array  # (channel,)
    delays: Array  # (channel,), in samples


def fit_images(
    images: Sequence[Recording], mixture: Recording | None, channels: int, repairs: Sequence[Repair]
) -> Fitted:
    """Apply the mixture's repairs to its source images, if their sum has the same faults.

    `channels` is the mixture's channel count. If the `mixture` is None, the images are assumed to
    have the faults. Mono images are returned unchanged.
    """
    moving = of_kind(repairs, "delay", "drift", "dropout", "swap", "slips", "gain")
    if all(one.given_back for one in moving) or {one.channels for one in images} != {channels}:
        return Fitted(list(images), None)
    mended = [like_mixture(image, repairs) for image in images]
    complete = _without_holes(mended, images[0], repairs)
    if mixture is None or mixture.channels != channels:
        return Fitted(complete, True)
    target = repaired(mixture, repairs)
    with_repairs, without = (_match(added(own), target) for own in (mended, images))
    # Prefer the repaired images unless the originals match clearly better. For a fault that is only
    # a gain or a delay, both match equally well, and the repairs are exact.
    if 1 - without.share > 0.99 * (1 - with_repairs.share) - 1e-6:
        return Fitted(complete, True)
    return Fitted([_shifted(image, without) for image in images], False)


def _without_holes(
    images: Sequence[Recording], raw: Recording, repairs: Sequence[Repair]
) -> list[Recording]:
    """Mute all channels of the images wherever any channel was not recorded.

    Demixing filters cannot cancel the other sources there.
    """
    spans, length = recorded_spans(raw, repairs)
    missing = [(0, spans[:, 0].max()), (spans[:, 1].min(), length)]
    missing += [span for one in of_kind(repairs, "gap") for span in one.spans]
    holes = [(a, b, m) for a, b in missing if b > a for m in range(raw.channels)]
    return [with_holes(image, np.array(holes, int)) for image in images]


def _match(signal: Recording, target: Recording) -> _Match:
    """Find the gain and delay for each channel that bring the signal closest to the target.

    A blind repair cannot know a channel's true level or start time, so a repaired channel may still
    differ in both.
    """
    size = fast_length(16 * ROOM_SECONDS * signal.rate)
    cross, powers = np.zeros((signal.channels, size // 2 + 1), complex), np.zeros((2, 1))
    for parts in in_step([signal.blocks(), target.blocks()]):
        padded = np.pad(
            np.transpose(parts, (0, 2, 1)), ((0, 0), (0, 0), (0, -len(parts[0]) % size))
        )
        frames = padded.reshape(2, signal.channels, -1, size)
        spectra = rfft(frames * window("hann", size), size)
        spectra[..., :2] = 0  # a DC offset is no part of any image
        cross += (spectra[0].conj() * spectra[1]).sum(axis=1)
        powers = powers + power(spectra).sum(axis=(2, 3), dtype=float)
    fine = size * _STEPS_PER_SAMPLE
    correlations = np.fft.irfft(cross, fine) * fine / 2
    peaks, lags = correlations.max(axis=1), correlations.argmax(axis=1)
    delays = ((lags + fine // 2) % fine - fine // 2) / _STEPS_PER_SAMPLE
    shares = peaks**2 / (powers.prod(axis=0) + TINY)
    return _Match(float(shares.mean()), peaks / (powers[0] + TINY), delays)


def _shifted(image: Recording, match: _Match) -> Recording:
    size = fast_length(4 * np.abs(match.delays).max() + 256)
    phases = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(size), match.delays))
    taps = fir.design((match.gains * phases)[:, :, None] * np.eye(image.channels))
    return replace(image, blocks=lambda: fir.stream(taps, image.blocks()))

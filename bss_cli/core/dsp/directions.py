"""Directions of arrival from mixing matrices, for plane waves at a known array.

Angles are in degrees from the x axis towards the y axis. A line of microphones cannot tell its two
sides apart, so its angles are measured from the line itself and run from 0 to 180.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import adjoint, unit_rows
from bss_cli.core.dsp.stft import Framing, fast_length, power, stft

SPEED_OF_SOUND = 343.0

_ONSET_FRAME_SECONDS = 0.008
"""The frame length for finding onsets: shorter than most reflections' delay after the direct
sound."""
_ONSET_PAST = 8


def _axes(positions: Array) -> Array:
    """An orthonormal basis of the line, plane or space of the microphones, shaped (axis, 3)."""
    offsets = positions - positions[0]
    _, extents, axes = np.linalg.svd(offsets, full_matrices=False)
    axes = axes[extents > 1e-3 * extents[0]]
    if len(axes) == 1:
        axes = axes * np.sign(axes[0, np.abs(axes[0]).argmax()])
    return np.asarray(axes)


def is_line(positions: Array) -> bool:
    """Whether the microphones (M, 3) lie on one line."""
    return len(_axes(positions)) == 1


def _close_pairs(positions: Array) -> tuple[Array, Array]:
    """Select the most closely spaced microphone pairs, as two arrays of microphone indices.

    Wider pairs are added only until the pairs' baselines span as many dimensions as the array.
    """
    first, second = np.triu_indices(len(positions), 1)
    baselines = positions[first] - positions[second]
    lengths = np.linalg.norm(baselines, axis=1)
    for longest in np.sort(lengths):
        close = lengths <= longest * 1.01
        if np.linalg.matrix_rank(baselines[close], rtol=1e-3) >= len(_axes(positions)):
            break
    return first[close], second[close]


def aliasing_limit(positions: Array) -> float:
    """The frequency in Hz above which a phase difference fits more than one direction."""
    first, second = _close_pairs(positions)
    spacing = np.linalg.norm(positions[first] - positions[second], axis=1).max()
    return float(SPEED_OF_SOUND / (2 * spacing))


def bin_directions(mixing: Array, frequencies: Array, positions: Array) -> Array:
    """Estimate each source's direction in each bin from the phases of `mixing` (bin, M, N).

    Returns angles (bin, N) in degrees, with NaN where the phases give no unique direction. For two
    microphones with responses H₁, H₂ at positions d₁, d₂, the angle is
    arccos(angle(H₁/H₂) / (2πf/c · (d₁ - d₂))). More microphones are combined by least squares.
    """
    first, second = _close_pairs(positions)
    axes = _axes(positions)
    phases = np.angle(mixing[:, first] * mixing[:, second].conj())
    paths = phases * (SPEED_OF_SOUND / (2 * np.pi * frequencies + TINY))[:, None, None]
    cosines = np.linalg.pinv((positions[first] - positions[second]) @ axes.T) @ paths
    if len(axes) == 1:
        cosine = cosines[:, 0]
        angles = np.arccos(np.where(np.abs(cosine) <= 1, cosine, np.nan))
    else:
        x, y, _ = np.moveaxis(axes.T @ cosines, 1, 0)
        angles = np.arctan2(y, x) % (2 * np.pi)
    usable = (frequencies > 0) & (frequencies <= aliasing_limit(positions))
    return np.asarray(np.where(usable[:, None], np.degrees(angles), np.nan))


def angle_between(first: Array, second: Array) -> Array:
    """The unsigned difference of angles in degrees, the short way round."""
    return np.asarray(np.abs((first - second + 180) % 360 - 180))


def typical_directions(angles: Array) -> Array:
    """Each source's circular median direction over the frequency bins, in whole degrees.

    `angles` has shape (bin, N). A source with no finite angle gets NaN.
    """
    grid = np.arange(360.0)
    distances = angle_between(grid[:, None], grid)
    typical = np.full(angles.shape[1], np.nan)
    for n, column in enumerate(angles.T):
        found = np.round(column[np.isfinite(column)]).astype(int) % 360
        if len(found):
            typical[n] = grid[(distances @ np.bincount(found, minlength=360)).argmin()]
    return typical


def steering(angles: Array, frequencies: Array, positions: Array) -> Array:
    """The plane-wave steering vectors (bin, M, angle)."""
    radians = np.radians(angles)
    if is_line(positions):
        paths = positions @ _axes(positions).T * np.cos(radians)
    else:
        paths = positions[:, :2] @ np.stack([np.cos(radians), np.sin(radians)])
    return np.asarray(np.exp(2j * np.pi / SPEED_OF_SOUND * frequencies[:, None, None] * paths))


def onset_directions(audio: Array, sources: Array, rate: int, positions: Array) -> Array:
    """Estimate each separated source's direction of arrival, in degrees, from its onsets.

    `audio` holds the microphone signals (sample, M), and `sources` the separated signals
    (sample, N). At an onset the direct sound has arrived but its reflections have not. This avoids
    the bias of reverberation, which pulls estimates towards the array's broadside.
    """
    crossing = np.ptp(positions, axis=0).max() / SPEED_OF_SOUND
    frame = fast_length(max(16, rate * min(max(_ONSET_FRAME_SECONDS, 8 * crossing), 0.25)))
    framing, frequencies = Framing(frame, frame // 2), np.fft.rfftfreq(frame, 1 / rate)
    heard, powers = stft(audio, framing), power(stft(sources, framing))
    total = powers.sum(axis=1)
    past = np.full_like(total, TINY)
    for shift in range(1, _ONSET_PAST + 1):
        past[:, shift:] += total[:, :-shift]

    # Whiten the microphone signals by the coherence of a diffuse field. Any remaining reverberation
    # then acts as spatially white noise, which favours no direction.
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    diffuse = np.sinc(2 * frequencies[:, None, None] * distances / SPEED_OF_SOUND)
    whitening = np.linalg.inv(np.linalg.cholesky(diffuse + 0.1 * np.eye(len(positions))))
    grid = np.arange(181.0 if is_line(positions) else 360.0)
    heard, waves = (
        unit_rows((whitening @ vectors).swapaxes(1, 2)).swapaxes(1, 2)
        for vectors in (heard, steering(grid, frequencies, positions))
    )
    angles = []
    for own in powers.swapaxes(0, 1):
        weights = (own / (total + past)) ** 4
        covariances = heard * weights[:, None] @ adjoint(heard)
        response = (waves.conj() * (covariances @ waves)).real.sum(axis=(0, 1))
        angles.append(grid[response.argmax()] if np.ptp(response) > 0 else np.nan)
    return np.array(angles)

"""Estimates time-varying channel gains, as from automatic gain, a compressor, a gate or a fader.

A gain does not change phases, so a talker's time-frequency points can be recognised by their phase
differences, even while someone else speaks. Those points give the talker's level difference between
two microphones, called a balance. A balance is a constant that depends on the talker's position,
plus the difference of the two channels' gains. Least squares finds the constants and the gains.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.correlation import peaks
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.stft import Framing
from bss_cli.core.dsp.streaming_stft import frame_spectra, stream_frames
from bss_cli.core.dsp.threads import Result, map_stream
from bss_cli.methods.spatial.guided import Timeline

RATE, _FRAMING = 4000, Framing(768, 256)
_BAND = slice(20, 360)  # 100 to 1875 Hz
_PIECE_FRAMES = 512
_DISTINCT_COSINE = 0.2
"""Two talker positions can be told apart if the cosine similarity of their inter-microphone phase
patterns is below this."""
_REACH_DB, _BLUR_DB = 50, 3
_LEAST_Z, _CLEAR_Z = 3, 10
_DRYNESS_WEIGHT, _STEADINESS_WEIGHT = 0.05, 0.4
"""Weights of two penalties in the least-squares fit of the gains; a clear measurement has weight 1.
`_DRYNESS_WEIGHT` pulls a talker's levels towards those predicted from direct-to-reverberant ratios.
`_STEADINESS_WEIGHT` penalises changes of gain between frames."""


@dataclass(frozen=True)
class Signatures:
    """The phase and level differences between microphones for each class (one talker position).

    They are measured against the class's anchor, the microphone at which it is loudest. They do not
    depend on the channels' gains.
    """

    anchors: Array  # (class,), the index of each class's anchor microphone
    phases: Array  # (class, M, bin), the mean PHAT cross-spectrum
    shapes: Array  # (class, M, bin), the level difference in dB, less its mean

    @property
    def similarities(self) -> Array:
        """The cosine similarity between the phase patterns of every two talker positions.

        The result is a square matrix. Each entry is the maximum over the microphone pairs.
        """
        count, size, _ = self.phases.shape
        cosines = np.zeros((count, count))
        for k, anchor in enumerate(self.anchors):
            others = np.delete(np.arange(size), anchor)
            pairs = unit_rows(self.phases[:, others] * self.phases[:, anchor, None].conj())
            cosines[k] = np.vecdot(pairs[k], pairs).real.max(axis=1)
        return cosines


@dataclass(frozen=True)
class Balances:
    """A table of level differences, each measured for one frame, talker position and microphone.

    `classes` indexes the positions. A difference is relative to the microphone at which that
    position is loudest.
    """

    frames: Array
    classes: Array
    microphones: Array
    decibels: Array
    z_scores: Array
    is_own: Array  # True if no other talker with similar inter-microphone phases is active

    @property
    def swing_db(self) -> float:
        """How much the level differences between microphones vary over time, in dB.

        This is the 98th percentile of the reliable measurements' deviations from the median for the
        same talker position and microphone.
        """
        is_clear = (self.z_scores > _CLEAR_Z) & self.is_own
        keys = (self.classes * (self.microphones.max(initial=0) + 1) + self.microphones)[is_clear]
        groups = (self.decibels[is_clear][keys == key] for key in np.unique(keys))
        strays = np.concatenate([[0], *(np.abs(own - np.median(own)) for own in groups)])
        return float(np.quantile(strays, 0.98))


def _map_pieces(
    function: Callable[[slice, Array, Array], Result], mixture: Recording
) -> Iterator[Result]:
    """Yield `function(frames, phasors, levels)` for each batch of the mixture's STFT frames.

    `frames` is the batch's slice. The unit phasors and the levels in dB are (frame, M, bin).
    """

    def measure(numbered: tuple[int, Array]) -> Result:
        spectra = np.ascontiguousarray(
            frame_spectra(numbered[1], _FRAMING)[..., _BAND].swapaxes(0, 1)
        )
        magnitudes, first = np.abs(spectra) + np.float32(1e-6), numbered[0] * _PIECE_FRAMES
        own = slice(first, first + len(spectra))
        return function(own, spectra * (1 / magnitudes), 20 * np.log10(magnitudes))

    pieces = stream_frames(at_rate(mixture, RATE).blocks(), _FRAMING, _PIECE_FRAMES)
    return map_stream(measure, enumerate(pieces))


def _presence(mixture: Recording, timeline: Timeline) -> tuple[Array, Array]:
    """Return two arrays of weights, `alone` and `speaks`, both (frame, talker position).

    `alone` is high where only that position is active. `speaks` is high wherever the same talker
    speaks, from any position. Sources other than people are left out.
    """
    low_rate = at_rate(mixture, RATE)
    is_whole = timeline.live(_FRAMING, low_rate, wholly=True).all(axis=1)
    presence = timeline.at(_FRAMING, low_rate) * is_whole[:, None]
    owner = presence @ (timeline.owners[:, None] == timeline.owners)
    alone = presence**2 * (owner / (presence.sum(axis=1, keepdims=True) + 0.01)) ** 8
    is_person = timeline.owners < timeline.people
    return np.asarray(alone[:, is_person], "f"), gaussian_filter1d(owner[:, is_person], 2, axis=0)


def learn_signatures(mixture: Recording, timeline: Timeline, anchors: Array) -> Signatures:
    """Learn each talker position's phase and level differences between microphones, in one pass."""
    alone = _presence(mixture, timeline)[0]

    def sums(own: slice, phasors: Array, levels: Array) -> Array:
        """Sum the cross-spectra and the level differences over one batch of frames.

        The two weighted sums are stacked as (2, talker position, M, bin).
        """
        both = np.zeros((2, len(anchors), *phasors.shape[1:]), np.complex64)
        levels -= levels.mean(axis=2, keepdims=True)
        for anchor in np.unique(anchors):
            weights = alone[own, anchors == anchor].T
            cross = phasors * phasors[:, anchor, None].conj()
            both[0, anchors == anchor] = np.tensordot(weights, cross, 1)
            both[1, anchors == anchor] = np.tensordot(weights, levels - levels[:, anchor, None], 1)
        return both

    phases, shapes = reduce(np.add, _map_pieces(sums, mixture))
    counts = alone.sum(axis=0)[:, None, None] + 0.1
    return Signatures(anchors, phases / counts, shapes.real / counts)


def measure_balances(mixture: Recording, timeline: Timeline, signatures: Signatures) -> Balances:
    """Measure the level differences between microphones for each talker position and frame.

    A difference is the peak of a histogram of the frequency bins' level differences. Each frequency
    bin is weighted by how well its phase matches the position. Bins that hold other sources get
    weights of random sign, which cancel. The audio is read once.
    """
    alone, speaks = _presence(mixture, timeline)
    grid = np.arange(-_REACH_DB, _REACH_DB + 1)
    blur = np.exp(-0.5 * ((grid[:, None] - grid) / _BLUR_DB) ** 2)
    sizes = alone.sum(axis=0)
    owners = timeline.owners[: len(sizes)]
    is_main = sizes == (sizes * (owners[:, None] == owners)).max(axis=1)
    # Flag the talker positions whose phases resemble another person's main position. Such a
    # position is really overlapping speech, or the room is too dry to tell the two apart. Either
    # way, its level differences would mix both people.
    is_rival = (signatures.similarities > _DISTINCT_COSINE) & (owners[:, None] != owners) & is_main

    def measure(own: slice, phasors: Array, levels: Array) -> Array:
        """Measure one batch of frames, and return one column per measurement.

        The rows are the frame, talker position, microphone, level difference in dB and z-score.
        """
        columns = [np.empty((5, 0))]
        for k in np.flatnonzero((sizes > 3) & (is_main | ~is_rival.any(axis=1))):
            frames, anchor = np.flatnonzero(speaks[own, k] > 0.03), signatures.anchors[k]
            for m in np.delete(np.arange(mixture.channels), anchor):
                expected = phasors[frames, anchor] * signatures.phases[k, m]
                fits = (phasors[frames, m] * expected.conj()).real
                differences = levels[frames, m] - levels[frames, anchor] - signatures.shapes[k, m]
                cells = np.rint(differences).clip(-_REACH_DB, _REACH_DB).astype(int) + _REACH_DB
                cells += len(grid) * np.arange(len(frames))[:, None]
                counts = np.bincount(cells.ravel(), fits.ravel(), len(grid) * len(frames))
                balances, heights = peaks(grid, counts.reshape(-1, len(grid)) @ blur)
                z_scores = heights / np.sqrt(np.vecdot(fits, fits) + TINY)
                each = np.broadcast_arrays(own.start + frames, k, m, balances, z_scores)
                columns.append(np.array(each)[:, z_scores > _LEAST_Z])
        return np.hstack(columns)

    rows = np.hstack(list(_map_pieces(measure, mixture)))
    frames, classes, microphones = rows[:3].astype(int)
    rivals = speaks @ is_rival.T
    return Balances(frames, classes, microphones, rows[3], rows[4], rivals[frames, classes] < 0.05)


def fit_gains(
    mixture: Recording, anchors: Array, balances: Balances, dryness: Array
) -> tuple[Array, Array]:
    """Fit the channel gains over time to the level differences measured in `balances`.

    Return times in samples (time,), and the gains at those times (time, M), relative to their mean.
    Iteratively reweighted least squares suppresses outliers and lets a gain jump.

    `dryness` (talker position, M) holds the levels in dB to expect if all gains were equal. It
    decides the levels of a position that is never active together with another.
    """
    from scipy import sparse  # only a few recordings need it
    from scipy.sparse.linalg import spsolve

    hop = _FRAMING.hop * mixture.rate / RATE
    frames, size = int(mixture.length / hop) + 2, mixture.channels
    # The unknowns are the M channel gains in each frame, followed by the M constant level
    # differences of each talker position.
    gains, count = frames * size, (frames + len(anchors)) * size
    columns = (
        balances.frames * size + balances.microphones,
        balances.frames * size + anchors[balances.classes],
        gains + balances.classes * size + balances.microphones,
    )
    unit = sparse.eye_array(count, format="csr")
    measured = unit[columns[0]] - unit[columns[1]] + unit[columns[2]]
    changes = unit[size:gains] - unit[: gains - size]
    against_anchor = dryness - dryness[np.arange(len(anchors)), anchors, None]
    expected = np.r_[np.zeros(gains), against_anchor.ravel()]
    trust = np.r_[np.full(gains, 1e-6), np.full(count - gains, _DRYNESS_WEIGHT)]
    clarity = (balances.z_scores / _CLEAR_Z) ** 2
    weights, stiffness = clarity, np.full(gains - size, _STEADINESS_WEIGHT)
    for _ in range(6):
        normal = measured.T * weights @ measured + changes.T * stiffness @ changes
        normal += sparse.diags_array(trust)
        targets = measured.T @ (weights * balances.decibels) + trust * expected
        solution = spsolve(normal.tocsc(), targets)
        weights = clarity / (1 + ((measured @ solution - balances.decibels) / 1.5) ** 2)
        stiffness = _STEADINESS_WEIGHT / np.hypot(1, changes @ solution / 0.5)
    decibels = solution[:gains].reshape(frames, size)
    decibels -= decibels.mean(axis=0)
    return np.arange(frames) * hop, 10 ** ((decibels - decibels.mean(axis=1, keepdims=True)) / 20)

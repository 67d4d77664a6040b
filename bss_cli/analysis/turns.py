"""Who speaks when, for talkers whose spatial covariances are known."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bss_cli.analysis.points import Points
from bss_cli.dsp import TINY, Array
from bss_cli.dsp.blocks import runs
from bss_cli.dsp.stft import moving_sum
from bss_cli.methods.spatial import cacgmm
from bss_cli.methods.spatial.covariances import normalized, scatter

_REACH = 3
"""Frames on each side that share a frame's priors: a syllable in all."""
_FEW_POINTS = 0.1
"""Where fewer of the points are loud, they are likely reverberation, and shares count for less."""
_SURE = 0.5
"""A talker is learned from the frames in which it has more than this share."""
_STARTS, _LASTS = 0.2, 0.08
"""A turn needs the first share somewhere, and extends as far as the second."""
_LONGEST_PAUSE_SECONDS = 1.0
_SHORTEST_SECONDS = 0.2
_FAINTEST = 10 ** (-22 / 10)
_OVERSHOOT_SECONDS = 0.25
"""Diarizers work in frames, so their last turn may end a little after the recording."""


class Turn(NamedTuple):
    """One speaker's stretch of speech, in seconds from the start of the recording."""

    speaker: str
    start: float
    end: float


def turn_fault(turn: Turn, seconds: float) -> str | None:
    """What is wrong with a turn of a recording that is this long, if anything."""
    if not 0 <= turn.start <= turn.end:
        return "starts before 0 s" if turn.start < 0 else "does not end after its start"
    if turn.end > seconds + _OVERSHOOT_SECONDS:
        return f"ends at {turn.end:.2f} s, but the recording ends at {seconds:.2f} s"
    return None


def as_turns(spans: Sequence[Array]) -> list[Turn]:
    """Each source's spans (turn, 2) as the turns of source1, source2 and so on, in time order."""
    turns = (
        Turn(f"source{number}", round(start, 3), round(end, 3))
        for number, own in enumerate(spans, start=1)
        for start, end in own.tolist()
    )
    return sorted(turns, key=lambda turn: turn.start)


def refit_talkers(windows: Iterable[Points], scatters: Array) -> Array:
    """One step of EM for the talkers' scatters (talker, bin, M, M), over the whole recording."""
    sums = np.zeros_like(scatters)
    for points in windows:
        distances, densities, priors = _classify(points, scatters)
        masks = cacgmm.posteriors(densities, priors)
        for k, own in enumerate(priors[: len(sums)] > _SURE):
            weights = (points.loud * masks[k] / distances[k])[:, own]
            sums[k] += scatter(points.directions[:, :, own], weights)
    return sums


def talker_shares(windows: Iterable[Points], scatters: Array) -> Array:
    """Each talker's share (talker, frame) of the loud points or of their energy: the larger."""
    shares = []
    for points in windows:
        _, densities, priors = _classify(points, scatters)
        # A deep voice under a bright one holds few of the points, but much of their energy.
        energies = (cacgmm.posteriors(densities, priors) * (points.loud * points.powers)).sum(
            axis=1
        )
        energies = moving_sum(energies, _REACH, axis=1)
        priors = np.maximum(priors, energies / (energies.sum(axis=0) + TINY))
        fullness = moving_sum(points.loud.mean(axis=0), _REACH) / (2 * _REACH + 1)
        shares.append(priors[: len(scatters)] * fullness / (fullness + _FEW_POINTS))
    return np.concatenate(shares, axis=1)


def _classify(points: Points, scatters: Array) -> tuple[Array, Array, Array]:
    """The mixture model's distances, densities and priors; the talkers are its first classes."""
    # Two more classes take what no talker explains: the noise, and sound from everywhere.
    noise = scatter(points.directions, 1 - points.loud)
    sums = np.stack([*scatters, noise, np.zeros_like(noise)])
    # Half a point from every direction keeps a bin with few points from being too sure.
    covariances = normalized(sums + 0.5 * np.eye(noise.shape[-1]), loading=1e-3)
    distances = cacgmm.distances(points.directions, covariances)
    densities = cacgmm.densities(distances, covariances)
    return distances, densities, cacgmm.fit_priors(densities, points.loud, _REACH, iterations=8)


def speech_spans(shares: Array, hop_seconds: float) -> Array:
    """One talker's shares (frame,) -> the (start, end) of each turn in seconds."""
    spans = [span for span in runs(shares > _LASTS) if shares[slice(*span)].max() > _STARTS]
    return _as_spoken((np.reshape(spans, (-1, 2)) - 0.5) * hop_seconds)


def loud_spans(envelope: Array, cell_seconds: float) -> Array:
    """The turns of a separated source, from its energy (cell,): where it is near its loudest."""
    loud = np.sort(envelope)[len(envelope) * 49 // 50]
    return _as_spoken(runs(envelope > _FAINTEST * loud) * cell_seconds)


def _as_spoken(spans: Array) -> Array:
    """Spans as a listener counts turns: with their short pauses, and without mere clicks."""
    turns = merged(spans, _LONGEST_PAUSE_SECONDS)
    return np.asarray(np.maximum(turns[turns[:, 1] - turns[:, 0] >= _SHORTEST_SECONDS], 0))


def merged(spans: Array, pause: float = 0) -> Array:
    """Spans (span, 2) in order, and joined where no more than a `pause` lies between them."""
    joined: list[list[float]] = []
    for start, end in sorted(spans.tolist()):
        if joined and start - joined[-1][1] <= pause:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return np.reshape(joined, (-1, 2))


def seconds_from_turns(spans: Sequence[Array], times: Array) -> Array:
    """How far (time, talker) each time is from each talker's nearest turn; zero within one."""
    distances = np.empty((len(times), len(spans)))
    for talker, own in enumerate(spans):
        begun = np.searchsorted(own[:, 0], times, "right")
        since = times - np.r_[-np.inf, own[:, 1]][begun]
        until = np.r_[own[:, 0], np.inf][begun] - times
        distances[:, talker] = np.maximum(np.minimum(since, until), 0)
    return distances


def seconds_alone(spans: Sequence[Array]) -> Array:
    """For how long (talker,) each talker is the only one to speak."""
    edges = np.sort(np.concatenate(spans).ravel())
    active = seconds_from_turns(spans, (edges[1:] + edges[:-1]) / 2) == 0
    return np.asarray(np.diff(edges) @ (active & (active.sum(axis=1, keepdims=True) == 1)))

"""What can be said of a separation without references."""

from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import TINY, Array, fir
from bss_cli.dsp.directions import onset_directions
from bss_cli.dsp.matrices import adjoint, unit_rows
from bss_cli.dsp.stft import short_framing, stft
from bss_cli.errors import Notice
from bss_cli.metrics.overlap import measure_overlap, point_weights
from bss_cli.pipeline.search import Found
from bss_cli.pipeline.stages import Task

_SECONDS_PER_SOURCE = 0.9
_UNCONVERGED = 0.5
_SAME_CHANNELS = 10 ** (-35 / 10)
_ALIKE = 0.5
_EMPTY = 10 ** (-20 / 10)


@dataclass(frozen=True)
class Diagnosis:
    """Blind measures, and the warnings that follow from them."""

    overlap: float
    likeness: float  # the highest correlation between two outputs' envelopes
    diversity: float  # the share of the microphones' power outside each bin's strongest direction
    unconverged: float
    directions: list[float | None] | None
    notices: list[Notice]


def diagnose(task: Task, found: Found) -> Diagnosis:
    """Measure the outputs on the audio that was learned from."""
    outputs = fir.apply(found.filters, task.audio)
    weights = point_weights(task.audio[:, task.reference], task.rate)
    overlap = measure_overlap(outputs, task.rate, weights).value
    likeness, diversity = _likeness(outputs, task.rate, weights), _diversity(task, weights)
    levels = outputs.var(axis=0)
    seconds, faintest = len(task.audio) / task.rate, levels.min() / (levels.max() + TINY)

    notices = []
    if seconds < _SECONDS_PER_SOURCE * task.sources:
        message = (
            f"{seconds:.1f} s is probably too short to learn {task.sources} sources from. "
            f"Record {5 * task.sources} s or more."
        )
        notices.append(Notice("too-short", message))
    if diversity < _SAME_CHANNELS:
        message = (
            "the channels are nearly identical, so the separation probably failed. There may be "
            "one source only, or all sources in one place. Move sources or microphones apart."
        )
        notices.append(Notice("similar-channels", message))
    elif faintest < _EMPTY:
        message = (
            f"one output is {-10 * np.log10(faintest + TINY):.0f} dB below the loudest. There are "
            f"probably fewer than {task.sources} sources, or two in one place. Check -n."
        )
        notices.append(Notice("faint-output", message))
    elif likeness > _ALIKE:
        message = (
            "the outputs are still alike, so the separation probably failed. There may be fewer "
            "sources than asked for, two in one place, or too much echo. Check -n and listen."
        )
        notices.append(Notice("outputs-alike", message))
    if found.unconverged > _UNCONVERGED and task.recipe.refine is None:
        message = (
            f"ICA has not converged in {found.unconverged:.0%} of the bins. Raise ica.iterations."
        )
        notices.append(Notice("not-converged", message))
    directions = _directions(task, outputs)
    return Diagnosis(overlap, likeness, diversity, found.unconverged, directions, notices)


def _likeness(outputs: Array, rate: int, weights: Array) -> float:
    envelopes = np.abs(stft(outputs, short_framing(rate)))
    envelopes = unit_rows(envelopes - envelopes.mean(axis=2, keepdims=True))
    pairs = np.tensordot(weights.sum(axis=1), envelopes @ envelopes.swapaxes(1, 2), 1)
    return float(pairs[np.triu_indices(len(pairs), 1)].max())


def _diversity(task: Task, weights: Array) -> float:
    spectrogram = stft(task.audio, short_framing(task.rate))
    variances = np.linalg.eigvalsh(spectrogram @ adjoint(spectrogram))
    return float(weights.sum(axis=1) @ (1 - variances[:, -1] / (variances.sum(axis=1) + TINY)))


def _directions(task: Task, outputs: Array) -> list[float | None] | None:
    if task.positions is None:
        return None
    angles = onset_directions(task.audio, outputs, task.rate, task.positions)
    return [float(angle) if np.isfinite(angle) else None for angle in angles]

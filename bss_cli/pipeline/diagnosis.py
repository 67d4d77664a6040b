"""What can be said of a separation without references."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import TINY, Array, fir
from bss_cli.dsp.directions import onset_directions
from bss_cli.errors import Notice
from bss_cli.metrics.diversity import Diversity
from bss_cli.metrics.overlap import likeness, measure_overlap, output_magnitudes, point_weights
from bss_cli.pipeline.stages import Task

_SECONDS_PER_SOURCE = 0.9
_UNCONVERGED = 0.5
_SAME_CHANNELS_DB = -40
_FAINT_DB = -20
_ALIKE = 0.3


@dataclass(frozen=True)
class Diagnosis:
    """Blind measures, and the warnings that follow from them."""

    overlap: float
    likeness: float  # the highest correlation between two outputs' envelopes
    diversity_db: float
    unconverged: float
    directions: list[float | None] | None
    notices: list[Notice]


def diagnose(task: Task, filters: Array, diversity: Diversity, unconverged: float) -> Diagnosis:
    """Measure the outputs of filters (N, M, tap) on the audio that they were learned from."""
    outputs = fir.apply(filters, task.audio)
    weights = point_weights(task.audio[:, task.reference], task.rate)
    magnitudes = output_magnitudes(outputs, task.rate)
    overlap, alike = measure_overlap(magnitudes, weights).value, likeness(magnitudes, weights)
    levels_db = 10 * np.log10(outputs.var(axis=0) + TINY)
    notices = [
        *_learning_faults(task, unconverged),
        *_likely_failure(task.sources, diversity, float(-np.ptp(levels_db)), alike),
    ]
    directions = _directions(task, outputs)
    return Diagnosis(overlap, alike, diversity.long_db, unconverged, directions, notices)


def _learning_faults(task: Task, unconverged: float) -> Iterator[Notice]:
    seconds = len(task.audio) / task.rate
    if seconds < _SECONDS_PER_SOURCE * task.sources:
        yield Notice(
            "too-short",
            f"{seconds:.1f} s is probably too short to learn {task.sources} sources from. "
            f"Record {5 * task.sources} s or more.",
        )
    # Ahead of a refinement, ICA only has to give a start.
    if unconverged > _UNCONVERGED and task.recipe.refine is None:
        yield Notice(
            "not-converged",
            f"ICA has not converged in {unconverged:.0%} of the bins. Raise ica.iterations.",
        )


def _likely_failure(
    sources: int, diversity: Diversity, faintest_db: float, alike: float
) -> Iterator[Notice]:
    """The likeliest cause alone: each of these brings the later ones with it."""
    if diversity.long_db < _SAME_CHANNELS_DB and not diversity.is_one_place:
        yield Notice(
            "similar-channels",
            "the channels are nearly identical, so the separation probably failed. "
            "It needs microphones that hear the sources differently: move them apart.",
        )
    elif diversity.is_one_place:
        yield Notice(
            "one-position",
            "all sound seems to come from one position, so there is probably nothing to separate: "
            "one source only, or several in one place. Move the sources apart.",
        )
    elif faintest_db < _FAINT_DB:
        yield Notice(
            "faint-output",
            f"one output is {-faintest_db:.0f} dB below the loudest. There are probably fewer "
            f"than {sources} sources, or two in one place. Check -n.",
        )
    elif alike > _ALIKE:
        yield Notice(
            "outputs-alike",
            "the outputs are still alike, so the separation probably failed. The number of sources "
            "may be wrong, they may move, or there is too much echo. Check -n, and listen.",
        )


def _directions(task: Task, outputs: Array) -> list[float | None] | None:
    if task.positions is None:
        return None
    angles = onset_directions(task.audio, outputs, task.rate, task.positions)
    return [float(angle) if np.isfinite(angle) else None for angle in angles]

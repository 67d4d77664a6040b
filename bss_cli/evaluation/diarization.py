"""The diarization error rate, as NIST's md-eval and pyannote.metrics define it."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.turns import Turn
from bss_cli.evaluation.records import DiarizationError


def score_turns(
    reference: Sequence[Turn], found: Sequence[Turn], collar: float
) -> DiarizationError:
    """The diarization error under the best speaker mapping. Overlapping speech is scored too.

    A window of `collar` seconds, centred on each boundary of a reference turn, is not scored.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    reference, found = ([one for one in own if one.end > one.start] for own in (reference, found))
    marks = np.ravel([turn[1:] for turn in reference])
    collars = [Turn("", mark - collar / 2, mark + collar / 2) for mark in marks]
    edges = np.unique([turn[1:] for turn in (*reference, *found, *collars)])
    middles = (edges[1:] + edges[:-1]) / 2
    seconds = np.diff(edges) * ~_speaking(collars, middles).any(axis=0)
    true, heard = _speaking(reference, middles), _speaking(found, middles)
    rows, columns = linear_sum_assignment(true * seconds @ heard.T, maximize=True)
    right = np.minimum(true[rows], heard[columns]).sum(axis=0)
    true, heard = true.sum(axis=0), heard.sum(axis=0)
    errors = {
        "missed_seconds": np.maximum(true - heard, 0) @ seconds,
        "false_alarm_seconds": np.maximum(heard - true, 0) @ seconds,
        "confusion_seconds": (np.minimum(true, heard) - right) @ seconds,
    }
    total, wrong = true @ seconds, sum(errors.values())
    rate = wrong / total if total else wrong > 0
    figures = {"der": rate, **errors, "speech_seconds": total, "collar_seconds": collar}
    speakers = {
        "speakers": len({turn.speaker for turn in reference}),
        "speakers_found": len({turn.speaker for turn in found}),
    }
    rounded = {key: round(float(value), 6) for key, value in figures.items()}
    return DiarizationError.model_validate(rounded | speakers)


def _speaking(turns: Sequence[Turn], times: Array) -> Array:
    """Count each speaker's active turns at the sorted `times`. The shape is (speaker, time)."""
    speakers = sorted({turn.speaker for turn in turns})
    steps = np.zeros((len(speakers), len(times) + 1), int)
    for speaker, start, end in turns:
        np.add.at(steps[speakers.index(speaker)], np.searchsorted(times, [start, end]), [1, -1])
    return steps.cumsum(axis=1)[:, :-1]

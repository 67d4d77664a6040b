"""Scores of estimates against references, in bounded memory."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from bss_cli import limits
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import (
    Recording,
    gather,
    in_step,
    loudest_start,
    one_channel,
    side_by_side,
    span,
)
from bss_cli.errors import InputError
from bss_cli.evaluation.bss_eval import Scores, score_pairs
from bss_cli.evaluation.figures import figures, mean_figure
from bss_cli.evaluation.matching import assign, find_lag
from bss_cli.evaluation.sir import score_separator
from bss_cli.separators import Separator

_LONGEST_LAG_SECONDS = 2
_LAG_SAMPLES = 1 << 20


def at_microphone(recordings: Sequence[Recording], reference: int) -> Recording:
    """One channel of each recording: the reference microphone's, or its only one."""
    if any(1 < recording.channels <= reference for recording in recordings):
        raise InputError(
            f"a reference has no channel {reference + 1}, which is the reference microphone. "
            "Give references with all channels, or with that one alone."
        )
    return side_by_side([one_channel(one, min(reference, one.channels - 1)) for one in recordings])


def score(
    files: Sequence[Recording],
    references: Sequence[Recording],
    mixture: Recording | None = None,
    separator: Separator | None = None,
    microphones: Sequence[int] = (),
    dft_size: int | None = None,
) -> dict[str, Any]:
    """`sir`, `bss_eval`, `alignment` and what explains them; each channel is one estimate.

    Each estimate is scored at its one of the `microphones`, from 0, or else at the first. The
    papers' SIR needs the `separator` that made the estimates. The alignment measures count the
    bins of the DFT that it was learned in.
    """
    estimates = side_by_side(files)
    if estimates.channels > limits.CHANNELS:
        raise InputError(
            f"{estimates.channels} estimates are more than the limit of {limits.CHANNELS}. "
            "Give those of one recording only."
        )
    microphones = list(microphones) or [0] * estimates.channels
    views = {
        m: (at_microphone(references, m), mixture and at_microphone([mixture], m))
        for m in dict.fromkeys(microphones)
    }
    notes = check_references([*files, mixture] if mixture else files, references)

    scores, before, outputs = _score_at(0, views, microphones, estimates)
    # Only our own results are at several microphones, and those have no lag.
    lag = _likely_lag(views[microphones[0]][0], estimates) if len(views) == 1 else 0
    if lag:
        # A filtered estimate can peak off zero without being late; then the shift only loses.
        shifted = _score_at(lag, views, microphones, estimates)
        if np.nansum(_chosen(shifted[0].sdr, shifted[2]) - _chosen(scores.sdr, outputs)) > -0.1:
            scores, before, outputs = shifted
            notes.append(
                f"the estimates {'lag' if lag > 0 else 'lead'} the references by {abs(lag)} "
                f"samples ({abs(lag) / estimates.rate * 1000:.1f} ms), and were aligned."
            )
        else:
            lag = 0

    reasons = _null_reasons(scores, before, outputs, mixture is not None)
    sir = alignment = None
    if separator is None:
        reasons["sir"] = "it needs the filters that made the estimates"
    elif separator.sources != estimates.channels:
        reasons["sir"] = "the filters are for another number of sources than there are estimates"
    elif any(image.channels != separator.channels for image in references):
        reasons["sir"] = "it needs references with every microphone's channel (images)"
    else:
        heard_at = [microphones[n or 0] for n in outputs]
        sir, alignment = score_separator(separator, references, outputs, heard_at, dft_size)
    if alignment is None:
        reasons["alignment"] = "it needs an SIR for every reference"
    return {
        "sir": sir,
        "bss_eval": _bss_eval(scores, before, outputs),
        "alignment": alignment,
        "estimate_for_reference": [None if n is None else n + 1 for n in outputs],
        "estimate_microphones": [microphone + 1 for microphone in microphones],
        "lag_samples": lag,
        "null_reasons": reasons,
        "notes": notes,
    }


def check_references(signals: Sequence[Recording], references: Sequence[Recording]) -> list[str]:
    """Refuse references that cannot belong to the signals; note a small difference in length."""
    if len(references) > limits.SOURCES:
        raise InputError(
            f"{len(references)} references are more than the limit of {limits.SOURCES}. "
            "Give those of one recording only."
        )
    shortest, longest = (pick(one.length for one in (*signals, *references)) for pick in (min, max))
    if shortest == longest > 0:
        return []
    lengths = (
        f"the lengths of the audio and its references differ, from {shortest} to {longest} samples"
    )
    if shortest <= longest / 2:
        raise InputError(f"{lengths}. Check that the files belong to the same recording.")
    return [f"{lengths}; what they have in common was scored."]


def _likely_lag(truth: Recording, estimates: Recording) -> int:
    """The lag in the loudest stretch of the references."""
    start = min(loudest_start(truth, _LAG_SAMPLES), max(0, estimates.length - _LAG_SAMPLES))
    theirs, ours = (gather(one, start, _LAG_SAMPLES) for one in (truth, estimates))
    return find_lag(theirs, ours, min(_LONGEST_LAG_SECONDS * truth.rate, truth.length // 2))


def _score_at(
    lag: int,
    views: dict[int, tuple[Recording, Recording | None]],
    microphones: list[int],
    estimates: Recording,
) -> tuple[Scores, Scores, list[int | None]]:
    """All pairs' scores, the mixture's in their stead, and each reference's estimate.

    `views` holds the references and the mixture as each of the estimates' microphones hears them.
    """
    found = {}
    for microphone, (truth, mix) in views.items():
        starts = [(truth, max(0, -lag)), (estimates, max(0, lag))]
        starts += [(mix, max(0, -lag))] if mix else []
        streams = [span(one.blocks(), start, one.length) for one, start in starts]
        table = np.array(astuple(score_pairs(map(np.hstack, in_step(streams)), truth.channels)))
        found[microphone] = table if mix else np.dstack([table, np.nan * table[..., :1]])
    scores = Scores(*np.stack([found[m][..., n] for n, m in enumerate(microphones)], axis=-1))
    before = Scores(*np.stack([found[m][..., -1] for m in microphones], axis=-1))
    return scores, before, assign(scores.sdr if np.isnan(scores.sir).all() else scores.sir)


def _chosen(pairs: Array, outputs: list[int | None]) -> Array:
    return np.array([np.nan if n is None else pairs[k, n] for k, n in enumerate(outputs)])


def _bss_eval(scores: Scores, before: Scores, outputs: list[int | None]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, pairs in vars(scores).items():
        values = _chosen(pairs, outputs)
        gains = values - _chosen(getattr(before, name), outputs)
        result |= {
            f"{name}_db": figures(values),
            f"{name}_improvement_db": figures(gains),
            f"mean_{name}_db": mean_figure(values),
            f"mean_{name}_improvement_db": mean_figure(gains),
        }
    return result


def _null_reasons(
    scores: Scores, before: Scores, outputs: list[int | None], has_mixture: bool
) -> dict[str, str]:
    """Why figures are missing, keyed by the reference or the kind of figure."""
    reasons = {}
    heard = np.asarray(np.isfinite([scores.sdr, before.sdr]).any(axis=(0, 2)))
    for k, n in enumerate(outputs):
        if not heard[k]:
            reasons[f"reference {k + 1}"] = "it is silent, or all estimates are"
        elif n is None:
            reasons[f"reference {k + 1}"] = "there are fewer estimates than references"
        elif np.isnan(scores.sdr[k, n]):
            reasons[f"reference {k + 1}"] = f"the estimate left for it, number {n + 1}, is silent"
    if heard.sum() == 1:
        reasons["sir_db"] = "a single audible reference has no interference to be measured against"
    if not has_mixture:
        reasons["improvements"] = "they need the mixture (--mix)"
    elif heard.any() and np.isnan(before.sdr).all():
        reasons["improvements"] = "the mixture is silent"
    return reasons

"""BSS Eval for every pair of reference and estimate, compensating for the estimates' delays."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, in_step, loudest_start, span
from bss_cli.evaluation.bss_eval import score_pairs
from bss_cli.evaluation.images import score_images
from bss_cli.evaluation.matching import assign, find_lags

_LONGEST_LAG_SECONDS = 2
_LAG_SAMPLES = 1 << 20


@dataclass(frozen=True)
class Task:
    """The signals to score. Each estimate and reference occupies `width` adjacent channels."""

    estimates: Recording
    microphones: list[int]  # the microphone at which each estimate is scored
    views: dict[int, tuple[Recording, Recording | None]]  # microphone -> (references, mixture)
    width: int = 1


@dataclass(frozen=True)
class Table:
    """The scores of every estimate against every reference, and the best matching between them.

    `scores` maps each metric's name to its values in dB, with shape (reference, estimate).
    """

    scores: dict[str, Array]
    before: dict[str, Array]  # the baseline: the same metrics with the mixture as the estimate
    outputs: list[int | None]  # the index of the estimate matched to each reference
    lags: list[int]  # the delay of each estimate, in samples

    def chosen(self, pairs: Array) -> Array:
        """For each reference k, pick `pairs[k, n]`, where n is the estimate matched to k."""
        return np.array([np.nan if n is None else pairs[k, n] for k, n in enumerate(self.outputs)])

    def best(self, name: str) -> Array:
        """Each estimate's highest value of the metric `name` over all references."""
        return np.asarray(np.nan_to_num(self.scores[name], nan=-1e3).max(axis=0))


def score_aligned(task: Task) -> Table:
    """Score every estimate against every reference, compensating for the estimates' delays.

    A delay is found as a cross-correlation peak, but filtering alone can shift that peak. So a
    delay is compensated only if the resulting scores confirm it.
    """
    table = _score_at([0] * len(task.microphones), task)
    # Only bss's results are scored at several microphones, and bss does not delay its outputs.
    if len(task.views) > 1:
        return table
    common, each = _likely_lags(task)
    if common:
        shifted = _score_at([common] * len(each), task)
        gains = shifted.chosen(shifted.scores["sdr"]) - table.chosen(table.scores["sdr"])
        table = shifted if np.nansum(gains) > -0.1 and np.nanmin(gains, initial=0) > -1 else table
    if each == table.lags:
        return table
    shifted = _score_at(each, task)
    sdr, si_sdr = (shifted.best(name) - table.best(name) for name in ("sdr", "si_sdr"))
    lags = np.where((sdr > 1) | ((sdr > -0.5) & (si_sdr > 6)), each, table.lags).tolist()
    return table if lags == table.lags else shifted if lags == each else _score_at(lags, task)


def _likely_lags(task: Task) -> tuple[int, list[int]]:
    """Find the estimates' delays, in samples, where the references are loudest.

    Returns the best single delay for all estimates, and a separate delay for each estimate.
    """
    truth, _ = task.views[task.microphones[0]]
    start = min(loudest_start(truth, _LAG_SAMPLES), max(0, task.estimates.length - _LAG_SAMPLES))
    theirs, ours = (gather(one, start, _LAG_SAMPLES) for one in (truth, task.estimates))
    theirs, ours = (one.reshape(len(one), -1, task.width).sum(axis=2) for one in (theirs, ours))
    return find_lags(theirs, ours, min(_LONGEST_LAG_SECONDS * truth.rate, truth.length // 2))


def _score_at(lags: list[int], task: Task) -> Table:
    first, width, found = max(0, -min(lags)), task.width, {}
    for microphone, (truth, mix) in task.views.items():
        starts = [(truth, first), *([(mix, first)] if mix else [])]
        starts += [(task.estimates, first + lag) for lag in dict.fromkeys(lags)]
        streams = in_step([span(one.blocks(), start, one.length) for one, start in starts])
        blocks = (_joined(parts, lags, width) for parts in streams)
        count = truth.channels // width
        scores = score_images(blocks, count, width) if width > 1 else score_pairs(blocks, count)
        found[microphone] = {
            name: pairs if mix else np.c_[np.nan * pairs[:, 0], pairs]
            for name, pairs in vars(scores).items()
            if pairs is not None
        }
    names, heard_at = found[task.microphones[0]], list(enumerate(task.microphones, start=1))
    after = {name: np.stack([found[m][name][:, n] for n, m in heard_at], 1) for name in names}
    before = {name: np.stack([found[m][name][:, 0] for _, m in heard_at], 1) for name in names}
    # BSS Eval matches estimates to references by SIR. If there are more estimates than references,
    # match by SDR instead, because an almost empty estimate can have the highest SIR.
    has_spare = len(task.microphones) > len(after["sir"])
    by = "sdr" if has_spare or np.isnan(after["sir"]).all() else "sir"
    return Table(after, before, assign(after[by]), lags)


def _joined(parts: list[Array], lags: list[int], width: int) -> Array:
    """Join blocks of the references, the mixture and the estimates into one array of columns.

    `parts` ends with one block of all estimates for each distinct lag. Estimate n is taken from the
    block for `lags[n]`.
    """
    distinct = list(dict.fromkeys(lags))
    shifted = dict(zip(distinct, parts[-len(distinct) :], strict=True))
    estimates = [shifted[lag][:, n * width : (n + 1) * width] for n, lag in enumerate(lags)]
    return np.hstack([*parts[: -len(distinct)], *estimates])

"""The short-time objective intelligibility measure (STOI) of Taal and others, 2011, by pystoi."""

import warnings

import numpy as np

from bss_cli.core.dsp.blocks import gather, loudest_start, pick_channels
from bss_cli.evaluation.aligned import Table, Task

_MOST_SECONDS = 30
"""pystoi keeps several copies of the signal in memory, so only the loudest part is scored."""


def stoi_scores(task: Task, table: Table) -> list[float]:
    """The STOI of each reference's matched estimate, on the first channel; NaN if undefined."""
    return [
        np.nan if n is None else _stoi(task, k, n, table.lags[n])
        for k, n in enumerate(table.outputs)
    ]


def _stoi(task: Task, reference: int, estimate: int, lag: int) -> float:
    from pystoi import stoi  # slow to import

    truth = pick_channels(task.views[task.microphones[estimate]][0], [reference * task.width])
    length = _MOST_SECONDS * truth.rate
    start = max(loudest_start(truth, length), -lag)
    clean = gather(truth, start, length)[:, 0]
    heard = gather(task.estimates, start + lag, length)[: len(clean), estimate * task.width]
    if not (clean.any() and heard.any()):
        return np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)  # pystoi warns if it has too little sound
        try:
            return float(stoi(clean[: len(heard)].astype(float), heard.astype(float), truth.rate))
        except (RuntimeWarning, ValueError):
            return np.nan

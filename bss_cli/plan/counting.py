"""Counting sources that sound at once."""

from bss_cli.plan.stillness import CLEAN_LIKENESS, drifts, has_walker, trial_at_once
from bss_cli.plan.trials import Trials

_STEADY_DB = 1.5
"""A recording with a lower SNR is treated as containing only stationary noise."""
_EXCLUSIVITY = 0.04
"""The `exclusivity` (how often the weakest output dominates the spectrogram) that three outputs
reach if each contains a source. With a surplus output, nine recordings in ten stay under 0.01. The
quick separation `Trials.rough` is less exact, so its results are compared with a half or a quarter
of the usual threshold."""
_SPLIT_LIKENESS = 0.25
"""Two outputs whose envelopes correlate above this hold one source. A walking talker who is split
in two gives 0.3 or more, and two distinct sources give less than 0.15."""


def count_at_once(trials: Trials) -> int:
    """The number of sources that the onsets show, checked by separating with fixed filters."""
    scene = trials.scene
    onsets, count, channels = scene.onsets, scene.onsets.count, scene.channels
    if scene.snr_db < _STEADY_DB:
        return 1
    if onsets.separate:
        return min(count, channels)
    if has_walker(onsets) and count > 1:
        return count  # a source moves, so a trial with fixed filters could not check the count
    if count > channels:
        echoes = onsets.clear - count
        if onsets.sure - echoes > channels:
            return count
        # Try one output per channel. If there really are more sources than channels, the outputs
        # stay correlated and the leakage between them is steady. Otherwise, lower the count.
        trial = trial_at_once(trials, channels)
        return channels if drifts(trial) or trial.likeness < CLEAN_LIKENESS else count
    while count > max(onsets.sure, 1) and trials.rough(count).exclusivity < _EXCLUSIVITY / 4:
        count -= 1  # the weakest arrival was a reflection
    return count if count < onsets.count else with_missed_sources(trials, count)


def with_missed_sources(trials: Trials, count: int) -> int:
    """Increase the count for as long as a trial with one more output finds another source.

    Counts from turns and onsets miss a source that is quiet, has soft attacks, or has the same
    delays as another source.
    """
    scene = trials.scene
    while count < scene.channels:
        least = _least_exclusivity(count + 1)
        if trials.rough(count + 1).exclusivity <= least / 2:
            break
        trial = trial_at_once(trials, count + 1)
        # Check that the extra output is not just part of a moving source. Such a split gives
        # correlated outputs, or leakage that changes over time.
        has_arrival = scene.onsets.possible > count and not has_walker(scene.onsets)
        is_split = trial.likeness > _SPLIT_LIKENESS or (drifts(trial) and not has_arrival)
        if is_split or trial.exclusivity < least:
            break
        count += 1
    return count


def _least_exclusivity(sources: int) -> float:
    """The minimum `exclusivity` at which each of this many outputs counts as a source.

    It falls with the count, because the more sources overlap, the less often one dominates.
    """
    return float(_EXCLUSIVITY * (3 / min(sources, 4)) ** 1.5)

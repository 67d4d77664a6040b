"""Counting sources that sound at once."""

from bss_cli.plan.stillness import CLEAN_LIKENESS, drifts, has_walker, trial_at_once
from bss_cli.plan.trials import Trials

_STEADY_DB = 1.5
"""A recording with a lower SNR is treated as containing only stationary noise."""
_EXCLUSIVITY = 0.04
"""The `exclusivity` that three outputs reach if each contains a source. With a surplus output, nine
recordings in ten stay under 0.01. A rough trial is less exact, so it rejects an extra source only
below half of `_least_exclusivity`, and an uncertain source only below a quarter of this value."""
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
        return count  # fixed filters would fail with any count
    if count > channels:
        echoes = onsets.clear - count
        if onsets.sure - echoes > channels:
            return count
        # With more sources than channels, the outputs would stay alike, and their leakage steady.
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
        # One source that moves can fill two outputs, which are then alike, or whose leakage drifts.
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

"""Whether sources keep still enough for fixed filters, judged by the outputs of such filters."""

from bss_cli.engines.diagnosis import Diagnosis
from bss_cli.engines.movement import Movement
from bss_cli.plan.trials import Trial, Trials
from bss_cli.scene.facts import Onsets

CLEAN_LIKENESS = 0.1
"""The envelopes of cleanly separated outputs correlate less than this."""
_MOVING = Movement(drift=0.1, likeness=0.12)
"""Sources count as moving if the leakage between the outputs varies by more than `drift`. The
movement matters if the outputs' envelopes also correlate by more than `likeness`."""
SURELY_MOVING = Movement(drift=0.12, likeness=0.173)
"""If ICA's first result exceeds these values, the sources certainly move. Searching for better
filters would not bring the outputs below the thresholds in `_MOVING`."""


def trial_at_once(trials: Trials, count: int) -> Trial:
    """Try fixed filters on `count` simultaneous sources, and return measures of their outputs.

    The search for filters stops early if the sources clearly move, but only if the engine for
    moving sources can be used instead.
    """
    onsets = trials.scene.onsets
    can_track = count <= len(onsets.supports) and not onsets.separate
    return trials.full(count, SURELY_MOVING if can_track else None)


def drifts(outputs: Trial | Diagnosis) -> bool:
    """Whether the leakage between the outputs changes over time."""
    return outputs.drift > _MOVING.drift


def moves(outputs: Trial | Diagnosis) -> bool:
    """Whether the leakage drifts, and is large enough to matter."""
    return drifts(outputs) and outputs.likeness > _MOVING.likeness


def has_walker(onsets: Onsets) -> bool:
    """Whether any source was heard from more than one position."""
    return max(onsets.positions, default=0) > 1

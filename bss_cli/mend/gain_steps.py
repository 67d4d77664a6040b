"""Compensates for sudden changes in a channel's gain."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.gains import with_gains
from bss_cli.mend.repair import Repair, of_kind

_RAMP_SECONDS = 0.01


def levelled(recording: Recording, repairs: Sequence[Repair], sign: int = 1) -> Recording:
    """Restore each channel's initial gain. A `sign` of -1 puts the gain steps back."""
    for one in of_kind(repairs, "gain"):
        samples, levels = np.transpose(one.steps)
        knots = np.c_[samples, samples + _RAMP_SECONDS * recording.rate].ravel()
        gains = np.ones((len(knots), recording.channels))
        gains[:, one.channel] = 10 ** (-sign * np.r_[0, np.repeat(levels, 2)[:-1]] / 20)
        recording = with_gains(recording, knots, gains)
    return recording

"""Realigns a channel after slips, which are points where samples were dropped or repeated."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited
from bss_cli.mend.repair import Repair, of_kind

_FADE_SECONDS = 0.002


def without_slips(recording: Recording, repairs: Sequence[Repair], sign: int = 1) -> Recording:
    """Realign each channel with the reference microphone. A `sign` of -1 puts the slips back."""
    shifts = {}
    for one in of_kind(repairs, "slips"):
        samples, seconds = np.transpose(one.steps)
        late = np.r_[0, seconds * recording.rate].round().astype(int)
        shifts[one.channel] = (samples + late[:-1] * (sign < 0)).astype(int), sign * late
    if not shifts:
        return recording
    fade = np.linspace(0, 1, round(_FADE_SECONDS * recording.rate), dtype=np.float32)
    margin = max(np.abs(late).max() for _, late in shifts.values()) + 1

    def shifted(first: int, audio: Array) -> Array:
        here, block = np.arange(margin, len(audio) - margin), audio[margin:-margin].copy()
        for channel, (samples, late) in shifts.items():
            step = np.searchsorted(samples, first + here, "right")
            since = np.minimum(first + here - np.r_[-len(fade), samples][step], len(fade) - 1)
            new, old = (audio[here + late[k], channel] for k in (step, step - 1))
            block[:, channel] = new + (1 - fade[since]) * (old - new)
        return block

    return edited(recording, shifted, margin)

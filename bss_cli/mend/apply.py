"""Applies a list of repairs to a recording, in the right order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.mend.filling import filled
from bss_cli.mend.gain_steps import levelled
from bss_cli.mend.glitches import without_glitches
from bss_cli.mend.offset import without_offsets
from bss_cli.mend.repair import ROOM_SECONDS, Repair
from bss_cli.mend.retiming import retimed
from bss_cli.mend.slips import without_slips
from bss_cli.mend.swaps import swapped_back


def repaired(recording: Recording, repairs: Sequence[Repair]) -> Recording:
    """Return the recording with the repairs applied, ready for the separator."""
    return _apply_repairs(without_offsets(recording, repairs), repairs, fill=True)


def like_mixture(image: Recording, repairs: Sequence[Repair]) -> Recording:
    """Shift and scale a source image in the same way as its mixture."""
    return _apply_repairs(image, repairs, fill=False)


def can_be_given_back(repair: Repair) -> bool:
    """Return whether this fault may be put back into the tracks after separation.

    That holds for gain steps, and for slips whose total shift stays below `ROOM_SECONDS`.
    """
    is_slight = all(abs(late) < ROOM_SECONDS for _, late in repair.steps)
    return repair.kind == "gain" or (repair.kind == "slips" and is_slight)


def given_back(tracks: Recording, microphones: Array, repairs: Sequence[Repair]) -> Recording:
    """Put each microphone's gain steps and slips back into the tracks separated from it.

    `microphones` gives the index of each track's microphone.
    """
    own = [
        replace(one, channel=int(track))
        for one in repairs
        for track in np.flatnonzero(microphones == one.channel)
    ]
    return without_slips(levelled(tracks, own, sign=-1), own, sign=-1)


def _apply_repairs(recording: Recording, repairs: Sequence[Repair], fill: bool) -> Recording:
    repairs = [one for one in repairs if not one.given_back]
    recording = swapped_back(retimed(recording, repairs), repairs)
    recording = filled(without_glitches(recording, repairs), repairs) if fill else recording
    return levelled(without_slips(recording, repairs), repairs)

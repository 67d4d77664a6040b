"""Impulse responses of a simulated room, by pyroomacoustics' image method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array
from bss_cli.errors import UsageError, require_extra

_HIGHEST_ORDER = 150
"""The number of image sources grows with its cube."""


@dataclass(frozen=True)
class Room:
    """A shoebox with a line of microphones along x, and sources on a circle round it. In metres."""

    size: tuple[float, float, float] = (6.0, 5.0, 3.0)
    rt60: float = 0.3
    spacing: float = 0.1
    distance: float = 1.2


def simulate(room: Room, angles: Sequence[float], microphones: int, rate: int) -> list[Array]:
    """One response (tap, microphone) for each source angle, in degrees from the x axis."""
    require_extra("rooms", "a simulated room", "pyroomacoustics")
    import pyroomacoustics as pra

    # Off the room's centre, where reflections would coincide.
    centre = np.array(room.size) * [0.47, 0.41, 0.45]
    offsets = (np.arange(microphones) - (microphones - 1) / 2) * room.spacing
    array = centre + np.outer(offsets, [1, 0, 0])
    radians = np.radians(angles)
    positions = centre + room.distance * np.c_[np.cos(radians), np.sin(radians), 0 * radians]
    points = np.vstack([array, positions])
    if not ((points > 0) & (points < room.size)).all():
        raise UsageError(
            "a source or microphone would be outside the room. "
            "Use a larger --room, or a smaller --distance or --spacing."
        )
    try:
        absorption, order = pra.inverse_sabine(room.rt60, room.size)
    except (ValueError, ZeroDivisionError):
        raise UsageError(
            f"no walls make this room as dry as {room.rt60} s. Raise --rt60 or shrink --room."
        ) from None
    if not 0 <= order <= _HIGHEST_ORDER:
        raise UsageError(
            "this room is too reverberant to simulate. Lower --rt60 or enlarge --room."
        )

    shoebox = pra.ShoeBox(room.size, fs=rate, materials=pra.Material(absorption), max_order=order)
    shoebox.add_microphone_array(array.T)
    for position in positions:
        shoebox.add_source(position)
    shoebox.compute_rir()
    taps = max(len(response) for row in shoebox.rir for response in row)
    padded = [
        [np.pad(response, (0, taps - len(response))) for response in row] for row in shoebox.rir
    ]
    return list(np.transpose(padded, (1, 2, 0)))

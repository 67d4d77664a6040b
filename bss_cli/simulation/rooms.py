"""Impulse responses of a simulated room, by pyroomacoustics' image method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.errors import UsageError, require_extra

_HIGHEST_ORDER = 150
"""The number of image sources grows with its cube."""
_MICROPHONES_AT_ONCE = 2
_NEAREST_METRES = 0.005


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
    if np.linalg.norm(positions[:, None] - array, axis=2).min() < _NEAREST_METRES:
        raise UsageError("a source would be on a microphone. Change --distance or --angles.")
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

    def responses(position: Array, some: Array) -> list[Array]:
        material = pra.Material(absorption)
        shoebox = pra.ShoeBox(room.size, fs=rate, materials=material, max_order=order)
        shoebox.add_microphone_array(some.T)
        shoebox.add_source(position)
        shoebox.compute_rir()
        return [row[0] for row in shoebox.rir]

    # It holds every image source for every microphone and source at once, so it gets a few.
    groups = np.array_split(array, -(-microphones // _MICROPHONES_AT_ONCE))
    rows = [[one for some in groups for one in responses(position, some)] for position in positions]
    taps = max(len(response) for row in rows for response in row)
    return [np.transpose([np.pad(one, (0, taps - len(one))) for one in row]) for row in rows]

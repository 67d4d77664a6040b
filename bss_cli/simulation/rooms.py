"""Impulse responses of a simulated room, by pyroomacoustics' image method."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.directions import SPEED_OF_SOUND
from bss_cli.errors import UsageError, require_extra

_HIGHEST_ORDER = 150
"""The limit on the reflection order. The number of image sources grows with the order cubed."""
_MICROPHONES_AT_ONCE = 2
_NEAREST_METRES = 0.005
_AIMED_ERROR, _MOST_ERROR, _MOST_TRIES = 0.02, 0.05, 8
"""Fitting aims at a relative RT60 error below `_AIMED_ERROR`, and fails above `_MOST_ERROR`."""


@dataclass(frozen=True)
class Room:
    """A shoebox room with a microphone array, and sources on a circle around the array.

    Lengths are in metres.
    """

    size: tuple[float, float, float] = (6.0, 5.0, 3.0)
    rt60: float = 0.3
    spacing: float = 0.1  # between neighbouring microphones
    distance: float = 1.2
    shape: Literal["line", "circle"] = "line"

    def positions(self, microphones: int) -> Array:
        """The microphone positions relative to the array's centre, with shape (microphone, 3).

        A linear array lies along the x axis.
        """
        steps = np.arange(microphones)
        if self.shape == "line" or microphones == 1:
            return np.outer((steps - steps.mean()) * self.spacing, [1, 0, 0])
        return _ring(self.spacing / (2 * np.sin(np.pi / microphones)), 360 * steps / microphones)


class Shoebox(NamedTuple):
    """The room parameters of the image source method."""

    size: Array
    absorption: float  # the fraction of the energy that a wall absorbs at each reflection
    order: int  # the maximum number of reflections per path
    rate: int

    def response(self, microphones: Array, source: Array) -> Array:
        """The impulse responses from one source to the microphones, with shape (tap, microphone).

        `source` is an (x, y, z) position, and `microphones` has one such position per row.
        """
        require_extra("rooms", "a simulated room", "pyroomacoustics")
        import pyroomacoustics as pra

        columns = []
        # pyroomacoustics stores all image sources per microphone, so small groups save memory.
        for some in np.array_split(microphones, -(-len(microphones) // _MICROPHONES_AT_ONCE)):
            material = pra.Material(self.absorption)
            room = pra.ShoeBox(self.size, fs=self.rate, materials=material, max_order=self.order)
            room.add_microphone_array(some.T).add_source(source).compute_rir()
            columns += [row[0] for row in room.rir]
        taps = max(map(len, columns))
        return np.transpose([np.pad(one, (0, taps - len(one))) for one in columns])


def simulate(room: Room, angles: Sequence[float], microphones: int, rate: int) -> list[Array]:
    """Simulate an impulse response for a source at each angle, in degrees from the x axis.

    Each response has shape (tap, microphone).
    """
    # Place the array off centre, because reflections would coincide at the room's centre.
    centre = np.array(room.size) * [0.47, 0.41, 0.45]
    array, sources = centre + room.positions(microphones), centre + _ring(room.distance, angles)
    points = np.vstack([array, sources])
    if not ((points > 0) & (points < room.size)).all():
        raise UsageError(
            "a source or microphone would be outside the room. "
            "Use a larger --room, or a smaller --distance or --spacing."
        )
    if np.linalg.norm(sources[:, None] - array, axis=2).min() < _NEAREST_METRES:
        raise UsageError("a source would be on a microphone. Change --distance or --angles.")
    return fit_walls(np.array(room.size), room.rt60, array, sources, rate)[1]


def fit_walls(
    size: Array, rt60: float, microphones: Array, sources: Array, rate: int
) -> tuple[Shoebox, list[Array]]:
    """Fit the wall absorption so that the simulated room has the reverberation time `rt60`.

    Returns the room and each source's impulse response. `sources` has shape (source, 3). The
    formulas of Sabine and Eyring miss a shoebox's decay time by up to a third, so the RT60 is
    measured and the absorption is adjusted iteratively.
    """
    reach = min(a * b / np.hypot(a, b) for a, b in combinations(size, 2))
    if (order := int(np.ceil(SPEED_OF_SOUND * rt60 / reach))) > _HIGHEST_ORDER:
        raise UsageError(
            "this room is too reverberant to simulate. Lower --rt60 or enlarge --room."
        )
    # Eyring's formula gives the first guess of the loss at each reflection, in nepers of energy.
    loss = 12 * np.log(10) / (SPEED_OF_SOUND * rt60 * np.sum(1 / size))
    for ears, mouths in (
        (microphones[:1], sources[:1]),
        (microphones, sources),
    ):  # fit on one source and microphone first, which is faster
        for _ in range(_MOST_TRIES):
            shoebox = Shoebox(size, float(-np.expm1(-loss)), order, rate)
            responses = [shoebox.response(ears, mouth) for mouth in mouths]
            if abs((ratio := measured_rt60(responses, rate) / rt60) - 1) < _AIMED_ERROR:
                break
            loss *= np.clip(ratio, 0.5, 2)
    if not abs(ratio - 1) < _MOST_ERROR:
        raise UsageError(
            f"this room cannot reach an RT60 of {rt60} s. Raise --rt60 or shrink --room."
        )
    return shoebox, responses


def measured_rt60(responses: Sequence[Array], rate: int) -> float:
    """The mean reverberation time (T30, ISO 3382) of impulse responses, in seconds.

    Each response has shape (tap, microphone). A line is fitted to Schroeder's decay curve between
    -5 and -35 dB.
    """
    times = []
    for taps in (column for response in responses for column in response.T):
        left = np.cumsum(taps[::-1].astype(float) ** 2)[::-1] + TINY
        levels = 10 * np.log10(left / left[0])
        (inside,) = np.nonzero((levels <= -5) & (levels >= -35))
        slope = np.polyfit(inside / rate, levels[inside], 1)[0] if len(inside) > 1 else -np.inf
        times.append(-60 / min(slope, -1e-3))
    return float(np.mean(times))


def _ring(radius: float, degrees: Sequence[float] | Array) -> Array:
    radians = np.radians(degrees)
    return np.asarray(radius * np.c_[np.cos(radians), np.sin(radians), 0 * radians])

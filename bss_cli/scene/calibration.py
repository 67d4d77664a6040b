"""The parameters that turn measurements of voices and seats into the log odds of one person.

`scripts/calibrate.py` fits them to simulated scenes, and prints these values.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    """Distances are squared Mahalanobis distances between the mean MFCCs of two stretches."""

    same_distance: float  # the median for long stretches of one talker at two positions
    other_distance: float  # the same for two talkers
    phonetic_variance: float  # different words add this, divided by the frames, to a distance
    distance_deviation: float  # the standard deviation of the distance's logarithm
    pitch_scale: float  # the octaves by which long stretches of one talker differ
    neutral_seat: float  # the seat similarity that is no evidence either way
    seat_slope: float  # the log odds for each unit of seat similarity above that
    posture_db: float  # a change of posture moves a person's levels by less than this
    level_slope: float  # the log odds of two people for each decibel beyond that
    even_modularity: float  # the modularity of a line that is no evidence either way
    modularity_slope: float  # the log odds of two talkers for each unit above that
    modularity_growth: float  # `even_modularity` rises by this, times the logarithm of the length


FITTED = Calibration(
    same_distance=0.743,
    other_distance=7.93,
    phonetic_variance=144,
    distance_deviation=0.458,
    pitch_scale=0.05,
    neutral_seat=0.46,
    seat_slope=7.12,
    posture_db=3.76,
    level_slope=0.926,
    even_modularity=0.354,
    modularity_slope=26.2,
    modularity_growth=0.118,
)

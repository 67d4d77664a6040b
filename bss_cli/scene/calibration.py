"""The parameters that turn measurements of voices and seats into the log odds of one person.

`scripts/calibrate.py` fits them to drawn scenes by maximum likelihood, and prints these values.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    """Distances are squared Mahalanobis distances between the mean MFCCs of two stretches."""

    same_distance: float  # the median for long stretches of one talker at two positions
    other_distance: float  # the same for two talkers
    phonetic_variance: float  # over the number of frames, this is what different words add
    distance_deviation: float  # the standard deviation of the distance's logarithm
    pitch_scale: float  # the octaves by which long stretches of one talker differ
    neutral_seat: float  # the seat similarity that is no evidence either way
    seat_slope: float  # the log odds for each unit of seat similarity above that
    posture_db: float  # a change of posture moves a person's levels by less than this
    level_slope: float  # the log odds of two people for each decibel beyond that
    even_modularity: float  # the modularity of a line that is no evidence either way
    modularity_slope: float  # the log odds of two talkers for each unit above that


FITTED = Calibration(
    same_distance=0.831,
    other_distance=11.2,
    phonetic_variance=204,
    distance_deviation=0.477,
    pitch_scale=0.0489,
    neutral_seat=0.529,
    seat_slope=7.98,
    posture_db=4.53,
    level_slope=0.832,
    even_modularity=0.351,
    modularity_slope=17.7,
)

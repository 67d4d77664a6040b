"""Parameters that map voice and seat measurements to the log odds of "same person".

`scripts/calibrate.py` fits them to simulated scenes, and prints these values.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    """The parameters of the same-person test.

    A distance is the squared Mahalanobis distance between the mean MFCCs of two speech segments.
    Modularity measures how clearly one channel's speech splits into two voices; see `shared_line`.
    """

    same_distance: float  # median distance of long segments of one talker at two positions
    other_distance: float  # median distance of long segments of two different talkers
    phonetic_variance: float  # different words add this / (number of frames) to a distance
    distance_deviation: float  # the standard deviation of the distance's logarithm
    pitch_scale: float  # typical pitch difference of one talker's long segments, in octaves
    neutral_seat: float  # the seat similarity at which the log odds are zero
    seat_slope: float  # log odds per unit of seat similarity above `neutral_seat`
    posture_db: float  # a change of posture moves a person's levels by less than this
    level_slope: float  # log odds of two people per decibel beyond `posture_db`
    even_modularity: float  # the modularity at which one and two talkers are equally likely
    modularity_slope: float  # log odds of two talkers per unit above `even_modularity`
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

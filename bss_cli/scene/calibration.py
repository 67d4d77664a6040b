"""Parameters that map measurements of two talkers to the log odds that they are one person.

`scripts/calibrate.py` fits them to simulated scenes, and prints these values.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    """The parameters of the test of whether two talkers are the same person.

    "Distance" is the squared Mahalanobis distance between the mean MFCCs of two speech segments.
    "Seat similarity" compares the room responses of two positions, and is near 1 for the same seat.
    "Modularity" measures how clearly one channel's speech splits into two voices; see
    `shared_line`.
    """

    same_distance: float  # median distance of long segments of one talker at two positions
    other_distance: float  # median distance of long segments of two different talkers
    # The words spoken also affect the mean MFCCs. A segment of n frames therefore adds
    # `phonetic_variance` / n to the expected distance.
    phonetic_variance: float
    distance_deviation: float  # the standard deviation of the distance's logarithm
    pitch_scale: float  # typical pitch difference between two segments of one talker, in octaves
    neutral_seat: float  # the seat similarity at which the log odds are zero
    # The log odds of "same person" rise by this per unit of seat similarity above `neutral_seat`.
    seat_slope: float
    posture_db: float  # a change of posture moves a person's levels by less than this
    level_slope: float  # log odds of two people per decibel beyond `posture_db`
    # The score of a split into two voices (its graph modularity) at which one talker and two
    # talkers are equally likely.
    even_modularity: float
    modularity_slope: float  # log odds of two talkers per unit above `even_modularity`
    modularity_growth: float  # the rise in `even_modularity` per unit of log(speech duration)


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

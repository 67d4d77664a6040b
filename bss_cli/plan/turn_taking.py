"""Whether a recording is a conversation, a monologue, or neither."""

from bss_cli.plan.stillness import CLEAN_LIKENESS, SURELY_MOVING, drifts, trial_at_once
from bss_cli.plan.trials import Trials
from bss_cli.scene.facts import Talk
from bss_cli.scene.microphones import CLOSE_DB, closeness_db
from bss_cli.scene.scene import Scene

_MOSTLY_ALONE = 0.5
"""People take turns if no one else speaks during at least this share of all speech."""
_SURELY_ALONE, _ALONE_IN_OUTPUTS = 0.75, 0.65
"""Thresholds on the fraction of speech that is not overlapped. With an array, diarization misses a
quiet voice under a loud one, so its fraction is trusted only from `_SURELY_ALONE` upwards. Below
that, the fraction is measured again in the outputs of ICA, where a conversation reaches
`_ALONE_IN_OUTPUTS`."""
_LEAST_ALONE_SECONDS = 4
"""At least two people must each speak alone for this long, for their spatial models to be estimated
well from their turns."""
_SURE_SECONDS = 40
"""In a recording shorter than this, moving sources that never pause are easily mistaken for people
who take turns."""
_ONSETS_AT_ONCE = 0.45
"""Sources count as simultaneous if the `simultaneity` of their onsets reaches this."""
_ARRAY_SPREAD_DB = 10
"""The microphones of an array hear one talker at levels that differ by less than this."""


def mostly_overlaps(talk: Talk) -> bool:
    """Whether most speech coincides with someone else's."""
    return talk.alone_share < _MOSTLY_ALONE


def takes_turns(talk: Talk) -> bool:
    """Whether there are several people who speak alone often enough to be counted and modelled."""
    return talk.people > 1 and (not mostly_overlaps(talk) or _are_long_alone(talk))


def are_turns_sure(scene: Scene) -> bool:
    """Whether people really take turns, as opposed to simultaneous sources that move."""
    return takes_turns(scene.talk) and (_is_long_talk(scene) or not onsets_coincide(scene))


def onsets_coincide(scene: Scene) -> bool:
    """Whether the onsets show sources that sound at the same time."""
    return scene.onsets.simultaneity >= _ONSETS_AT_ONCE


def suits_fixed_filters(trials: Trials, count: int) -> bool:
    """Whether people keep still, and speak alone too seldom to be modelled from their turns."""
    talk = trials.scene.talk
    if not mostly_overlaps(talk):
        if closeness_db(talk.levels_db) >= CLOSE_DB:
            return False
        if _are_long_alone(talk) and (
            talk.alone_share >= _SURELY_ALONE
            or trials.rough(count).alone_share >= _ALONE_IN_OUTPUTS
        ):
            return False
    if trials.rough(count).drift > SURELY_MOVING.drift:
        return False
    trial = trials.full(count, SURELY_MOVING)
    return not drifts(trial) and (mostly_overlaps(talk) or trial.likeness < CLEAN_LIKENESS)


def is_monologue(trials: Trials) -> bool:
    """Whether the recording is a long monologue.

    A change of posture or some clatter can look like a second source in the onsets, so a trial
    separation checks that there is no clean second output.
    """
    scene = trials.scene
    if scene.talk.people != 1 or not _is_long_talk(scene) or is_one_still_source(scene.talk):
        return False
    is_at_once = scene.onsets.separate or onsets_coincide(scene)
    return not is_at_once and trial_at_once(trials, 2).likeness > CLEAN_LIKENESS


def is_one_still_source(talk: Talk) -> bool:
    """Whether the main talker keeps still, has no close microphone, and has no other sound around.

    It is also True if the recording has no speech.
    """
    if not talk.people or not talk.has_speech:
        return True
    is_still = talk.positions[0] == 1 and not talk.has_other_sound
    return is_still and talk.level_spreads_db[0] < _ARRAY_SPREAD_DB


def _are_long_alone(talk: Talk) -> bool:
    return sum(seconds >= _LEAST_ALONE_SECONDS for seconds in talk.alone_seconds) > 1


def _is_long_talk(scene: Scene) -> bool:
    return scene.talk.has_speech and scene.seconds > _SURE_SECONDS

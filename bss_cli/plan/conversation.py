"""The settings of the conversation engine: microphones, room tone, frame length and updates."""

from bss_cli.core.dsp import TRACE
from bss_cli.plan.plan import Plan
from bss_cli.plan.trials import Trials
from bss_cli.scene.facts import Talk
from bss_cli.scene.microphones import (
    CLOSE_DB,
    choose_microphones,
    closeness_db,
    sure_closeness_db,
)

_IN_PHASE = 0.3
"""Microphones with a higher coherence are coincident. Their levels differ only because of their
polar patterns."""
_DRY_DB = 9
"""A track keeps all of its room tone (steady background noise) if `sure_closeness_db`, the talkers'
level advantage at their own microphones, is at least this. The room tone is attenuated more as that
advantage falls towards `CLOSE_DB`."""
_USUAL_SECONDS, _USUAL_UPDATES, _OTHER_UPDATES = 0.512, 4, 2
_BETTER_DB = 0.4
"""A setting must improve the SI-SDR on the validation mixtures by this much. Less may be chance."""
_SHORT_SECONDS, _LONG_SECONDS, _SMEAR_DB = 0.32, 0.8, 1.0
"""`_SHORT_SECONDS` and `_LONG_SECONDS` are the alternative STFT frame lengths. Long frames must
improve the SI-SDR by `_SMEAR_DB`, because they also smear the ends of turns, which the validation
does not measure."""


def conversation_plan(route: str, trials: Trials, at_even_gains: bool = False) -> Plan:
    """The plan for people who take turns, or for one person who moves."""
    trials = trials.at_even_gains if at_even_gains else trials
    talk, request = trials.talk, trials.request
    # Automatic gain control raises the bleed to the level of the microphone's own talker, but the
    # bleed stays reverberant. In that case, use the levels predicted from the reverberation.
    is_hidden = sure_closeness_db(talk.levels_db) < CLOSE_DB < dry_closeness_db(talk)
    levels = talk.dryness_db if is_hidden else talk.levels_db
    microphones, are_close = choose_microphones(
        levels, trials.scene.reference, request.recipe.microphone_rule, talk.in_phase > _IN_PHASE
    )
    distance = (_DRY_DB - sure_closeness_db(levels)) / (_DRY_DB - CLOSE_DB) if are_close else 1
    room_tone = round(float(TRACE ** max(distance, 0)), 3)
    frame_seconds, updates = _best_in_validation(trials, microphones, room_tone)
    settings = {
        "sources": request.count or talk.people,
        "microphones": microphones,
        "at_even_gains": at_even_gains,
        "frame_seconds": frame_seconds,
        "updates": updates,
        "room_tone": room_tone,
    }
    evidence = {
        "talkers": talk.people,
        "alone_share": round(talk.alone_share, 3),
        "closeness_db": round(closeness_db(levels), 1),
    }
    reason = "one person speaks" if settings["sources"] == 1 else "the talkers take turns"
    reason = reason if request.turns is None else "the turns were given"
    return Plan(route, "conversation", reason, settings, evidence, are_close)


def dry_closeness_db(talk: Talk) -> float:
    """The `closeness_db` of the microphones to the talkers, estimated from the reverberation.

    It is zero for coincident microphones, because a directional capsule that points at a talker
    picks up little reverberation without being close.
    """
    return closeness_db(talk.dryness_db) if talk.in_phase < _IN_PHASE else 0


def _best_in_validation(
    trials: Trials, microphones: list[int], room_tone: float
) -> tuple[float, int]:
    """Choose the frame length and the number of variance updates on the validation mixtures.

    The defaults are kept unless another value is clearly better.
    """

    def gain(seconds: float, updates: int = _USUAL_UPDATES) -> float:
        return trials.validation(microphones, room_tone, seconds, updates).mean_db

    seconds, slope = _USUAL_SECONDS, gain(_USUAL_SECONDS) - gain(_SHORT_SECONDS)
    if slope < -_BETTER_DB:
        seconds = _SHORT_SECONDS
    # Longer frames give diminishing returns, so `_LONG_SECONDS` is tried only if `_USUAL_SECONDS`
    # clearly beats `_SHORT_SECONDS`.
    elif slope > _SMEAR_DB and gain(_LONG_SECONDS) > gain(seconds) + _SMEAR_DB:
        seconds = _LONG_SECONDS
    is_better = gain(seconds, _OTHER_UPDATES) > gain(seconds) + _BETTER_DB
    return seconds, _OTHER_UPDATES if is_better else _USUAL_UPDATES

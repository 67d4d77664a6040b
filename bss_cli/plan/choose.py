"""The rules that choose the separation engine and its settings, in order of priority.

Measurements are made on first use, so each rule tests the cheap ones first. `scene/facts.py` and
`plan/trials.py` explain each measurement.
"""

from dataclasses import replace

from bss_cli.core import limits
from bss_cli.plan.conversation import conversation_plan, dry_closeness_db
from bss_cli.plan.counting import count_at_once, with_missed_sources
from bss_cli.plan.plan import Plan
from bss_cli.plan.stillness import has_walker, moves, trial_at_once
from bss_cli.plan.trials import Trials
from bss_cli.plan.turn_taking import (
    are_turns_sure,
    is_monologue,
    is_one_still_source,
    mostly_overlaps,
    onsets_coincide,
    suits_fixed_filters,
    takes_turns,
)
from bss_cli.scene.microphones import CLOSE_DB, closeness_db
from bss_cli.scene.scene import Scene

STAGE_DB = (9, 23)
"""The range, in dB, by which crosstalk lies below the direct sound for close microphones in one
room. The channels of a call are better isolated than this."""
_BAND_AT_ONCE = 0.5
"""In a music ensemble, several sources are active at once for more than this fraction of the time.
In a conversation they are not."""
_HEAD_SWING_DB = 5
"""Turning the head changes a talker's level difference between two microphones by less than
this."""
_HIDDEN_CLOSENESS = 2.5
"""The threshold for detecting automatic gain control, which evens out the microphones' levels but
not their reverberation. It is detected if `closeness_db` predicted from the reverberation is more
than this many times `closeness_db` measured from the levels."""
_NOISY_DB = 16
"""Below this SNR, extra microphones are better used to reduce noise than to cancel other
sources."""


def choose(trials: Trials) -> Plan:
    """Choose the plan. The `adaptive` recipe uses the first rule that applies.

    Every other recipe specifies its engine directly.
    """
    separator = trials.request.recipe.separator
    if separator == "bleed":
        return Plan("recipe", separator, "each microphone has its own source", {"by_channel": True})
    if separator != "adaptive":
        reason = f"the recipe asks for {'fixed filters' if separator == 'fixed' else 'it'}"
        return Plan("recipe", separator, reason, {"sources": _count_for_recipe(trials)})
    rules = _one_microphone, _many_microphones, _multitrack, _riding_gains, _turns, _one_at_a_time
    plans = (rule(trials) for rule in rules)
    return next(filter(None, plans), None) or _at_once(trials)


def allows_one_per_channel(trials: Trials) -> bool:
    """Whether the request permits one track per channel, each at its own microphone."""
    request = trials.request
    is_count_free = request.count in (None, trials.scene.channels)
    return is_count_free and request.turns is None and not request.recipe.pins_microphone


def count_blindly(scene: Scene) -> int:
    """Estimate the number of sources from the turns or the onsets, without a trial separation."""
    if scene.channels == 1 or are_turns_sure(scene):
        return max(scene.talk.people, 1)
    return scene.onsets.count


def _count_for_recipe(trials: Trials) -> int | None:
    request = trials.request
    return count_blindly(trials.scene) if request.sources == "auto" else request.count


def _one_microphone(trials: Trials) -> Plan | None:
    if trials.scene.channels > 1:
        return None
    if max(trials.talk.people, trials.request.count or 1) > 1:
        return replace(conversation_plan("one-microphone", trials), has_close_microphones=True)
    return Plan("one-microphone", "line", "there is one microphone", {"sources": 1}, {}, True)


def _many_microphones(trials: Trials) -> Plan | None:
    if trials.scene.channels > limits.SPATIAL_CHANNELS:
        reason = "there are too many microphones for a spatial model"
        return Plan("many-microphones", "fixed", reason, {"sources": trials.request.count})
    return None


def _multitrack(trials: Trials) -> Plan | None:
    """Choose bleed removal if simultaneous sources each have a close microphone, as in a band."""
    if not allows_one_per_channel(trials):
        return None
    scene, talk = trials.scene, trials.scene.talk
    seems_conversation = talk.has_speech and takes_turns(talk) and not mostly_overlaps(talk)
    # A band can be diarized as a conversation. It is recognised by its non-speech sound, and by
    # onsets that coincide. The onsets are tested last, because they are slow to measure.
    if seems_conversation and not talk.has_other_sound:
        return None
    is_stage = STAGE_DB[0] < scene.crosstalk.isolation_db < STAGE_DB[1]
    if not is_stage or scene.crosstalk.share_at_once <= _BAND_AT_ONCE:
        return None
    if seems_conversation and not onsets_coincide(scene):
        return None
    return Plan("multitrack", "bleed", "each microphone has its own source", {})


def _riding_gains(trials: Trials) -> Plan | None:
    """The plan for a conversation whose gains vary, through faders or automatic gain control."""
    talk = trials.talk
    if talk.people < 2 or (trials.request.turns is None and not takes_turns(talk)):
        return None
    by_levels, by_dryness = closeness_db(talk.levels_db), dry_closeness_db(talk)
    is_hidden = by_dryness > max(CLOSE_DB, _HIDDEN_CLOSENESS * by_levels)
    if trials.swing_db >= _HEAD_SWING_DB or is_hidden:
        return conversation_plan("riding-gains", trials, at_even_gains=True)
    return None


def _turns(trials: Trials) -> Plan | None:
    """The plan for people who take turns.

    If they often overlap and keep still, fixed filters are chosen, since they cancel better.
    """
    scene, request = trials.scene, trials.request
    if request.turns is not None:
        return conversation_plan("given-turns", trials)
    if not are_turns_sure(scene):
        return None
    count = request.count or scene.talk.people
    if 1 < count <= scene.channels and suits_fixed_filters(trials, count):
        settings = {"sources": request.count or with_missed_sources(trials, count)}
        return Plan("still-overlap", "fixed", "the sources sound at once, and keep still", settings)
    # In a long recording, even simultaneous sources are each heard alone for a few seconds, which
    # looks like turn-taking. Such a recording is left to the later rules.
    if mostly_overlaps(scene.talk) and onsets_coincide(scene):
        return None
    return conversation_plan("turns", trials)


def _one_at_a_time(trials: Trials) -> Plan | None:
    """The plan for a monologue, or for turn-taking talkers whose delays look like one source."""
    scene, count = trials.scene, trials.request.count
    if count in (None, 1) and is_monologue(trials):
        return conversation_plan("one-at-a-time", trials)
    if scene.onsets.count > 1:
        return None
    is_lone = (count or count_at_once(trials)) == 1 and scene.snr_db >= _NOISY_DB
    if takes_turns(trials.talk) or (is_lone and not is_one_still_source(scene.talk)):
        return conversation_plan("one-at-a-time", trials)
    return None


def _at_once(trials: Trials) -> Plan:
    """The plan for simultaneous sources.

    It uses fixed filters by default. It uses the engine that tracks sources over time if there is
    much noise, if the sources outnumber the microphones, or if they move.
    """
    scene, request = trials.scene, trials.request
    onsets, channels, count = scene.onsets, scene.channels, request.count or count_at_once(trials)
    located = count if onsets.separate else min(count, len(onsets.supports))
    supports = [round(support, 3) for support in onsets.supports]
    evidence = {"onset_supports": supports, "snr_db": round(scene.snr_db, 1)}

    def fixed(route: str, reason: str) -> Plan:
        return Plan(route, "fixed", reason, {"sources": count}, evidence)

    def tracked(route: str, reason: str, after_ica: bool = False) -> Plan:
        # Use longer STFT frames the more the spatial model must cancel reverberation: shortest
        # after ICA or with more sources than microphones, and longest for a single source.
        seconds = 0.128 if located > channels or after_ica else 0.256 if located > 1 else 0.384
        settings = {"sources": count, "frame_seconds": seconds, "after_ica": after_ica}
        return Plan(route, "at_once", reason, settings, evidence)

    if count > channels:
        return tracked("crowd", "more sources sound at once than there are microphones")
    if onsets.separate:
        return fixed("own-channels", "the sources have channels of their own")
    if scene.snr_db < _NOISY_DB and count < channels and located == count:
        return tracked("noise", "there is much noise, and spare microphones to reduce it")
    if count == 1:
        return fixed("one-source", "there is one source")
    reason = "the sources move, so that fixed filters leak"
    if located == count and has_walker(onsets):
        return tracked("moving", reason)
    if located == count and moves(trial := trial_at_once(trials, count)):
        # Run ICA before tracking only if there are no spare microphones, which ICA would waste, and
        # no known array geometry, which its outputs would no longer match.
        if count == channels and request.recipe.array is None and trial.are_at_reference:
            return tracked("swaying", reason, after_ica=True)
        return tracked("moving", reason)
    return fixed("still", "the sources sound at once, and there are enough microphones")

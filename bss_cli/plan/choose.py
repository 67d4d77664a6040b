"""From the facts of a scene to a plan: which engine separates it, and with what settings.

Every threshold that steers is in this file. Facts are measured on first use, so a rule asks for its
cheap ones first. `scene/facts.py` says what each fact means.
"""

from dataclasses import dataclass, field
from typing import Any

from bss_cli.core import limits
from bss_cli.core.dsp import TRACE
from bss_cli.engines.diagnosis import Diagnosis
from bss_cli.engines.movement import Movement
from bss_cli.recipe.request import Request
from bss_cli.scene.facts import Fault, Onsets, Talk, Trial
from bss_cli.scene.microphones import (
    CLOSE_DB,
    choose_microphones,
    closeness_db,
    sure_closeness_db,
)
from bss_cli.scene.scene import Scene

_STAGE_DB = (9, 23)
"""The range of isolation between close microphones in one room. A call's lines lie above it."""
_BAND_AT_ONCE = 0.5
"""The share of the time with several sources at once: above this for a band, below it for talk."""
_MOSTLY_ALONE = 0.5
"""The share of all speech in which no one else speaks, from which on people take turns."""
_SURELY_ALONE, _ALONE_IN_OUTPUTS = 0.75, 0.65
"""At an array the turns miss a quiet voice under a loud one. If they give a share below the first
value, it is measured again in the outputs of ICA, where a conversation exceeds the second."""
_LEAST_ALONE_SECONDS = 4
"""Two people must each speak alone for this long to be learned well from their turns."""
_SURE_SECONDS, _ONSETS_AT_ONCE = 40, 0.45
"""In a recording shorter than this, sources that move and never pause can pass for turns. They
count as sounding at once if their onsets' simultaneity reaches the second value."""
_ARRAY_SPREAD_DB = 10
"""An array's microphones hear one talker at levels within this."""
_HEAD_SWING_DB = 5
"""A talker's balance between two microphones swings by less than this if only the head turns."""
_HIDDEN_CLOSENESS = 2.5
"""Automatic gain evens the levels but not the reverberation. It shows as a closeness by dryness
of more than this many times that by levels."""
_IN_PHASE = 0.3
"""Capsules that are this coherent lie at one point. Their levels differ by pattern alone."""
_LINE_DB = 35
"""Channels whose levels differ by more, with no room between them, are a call's lines. What they
have of each other is a codec's crosstalk."""

_STEADY_DB = 1.5
"""Sound that rises less above its steady noise is that noise alone, and has no sources to count."""
_NOISY_DB = 16
"""Below this SNR, spare microphones do more against the noise than against the other sources."""
CLEAN_LIKENESS = 0.1
"""The envelopes of cleanly separated outputs correlate less than this."""
_EXCLUSIVITY = 0.04
"""Outputs that all hold a source reach 0.05 or more, even if one is 12 dB fainter than the others.
With a spare output, nine recordings in ten stay under 0.01. A rough trial is less exact: it is
trusted to rule out a new source under half of this value, and a doubtful one under a quarter."""
_SPLIT_LIKENESS = 0.25
"""The envelopes of two outputs of one walker correlate by 0.3 or more, and those of two distinct
sources by less than 0.15."""
_MOVING = Movement(drift=0.1, likeness=0.12)
"""A leak that drifts more comes from moving sources. It matters if the outputs are this alike."""
_SURELY_MOVING = Movement(drift=0.12, likeness=0.173)
"""If ICA's first result shows this much, no further search would bring it under `_MOVING`."""

_BROAD_SHARE = 0.08
"""A fault that lasts for more of the recording is one of the plan, and not of a few moments."""

_DRY_DB = 9
"""From this closeness on, a track keeps all of its room tone. Towards `CLOSE_DB` that fades."""
_USUAL_SECONDS, _USUAL_UPDATES, _OTHER_UPDATES = 0.512, 4, 2
_BETTER_DB = 0.4
"""Settings that gain less on a recording's own remixes may do so by chance."""
_SHORT_SECONDS, _LONG_SECONDS, _SMEAR_DB = 0.32, 0.8, 1.0
"""Long frames must gain this much, since they also smear a turn's ends, which no remix shows."""


@dataclass(frozen=True)
class Plan:
    """How to separate one recording."""

    route: str  # the rule that applied
    engine: str  # a module of `models`
    reason: str
    settings: dict[str, Any]  # the arguments of that module's `fit`
    evidence: dict[str, Any] = field(default_factory=dict)  # for the report's `separator`


def choose(scene: Scene, request: Request) -> Plan:
    """The plan of the first rule that applies. Any recipe but `adaptive` is a plan already."""
    if not request.recipe.is_adaptive:
        return _by_recipe(scene, request)
    if scene.channels > limits.SPATIAL_CHANNELS:
        reason = "there are too many microphones for a spatial model"
        return Plan("many-microphones", "fixed", reason, {"sources": request.count})
    rules = _one_microphone, _multitrack, _riding_gains, _given_turns, _turns, _one_at_a_time
    plans = (rule(scene, request) for rule in rules)
    return next(filter(None, plans), None) or _at_once(scene, request)


def safer_plan(plan: Plan, faults: list[Fault], scene: Scene, request: Request) -> Plan | None:
    """The plan to fall back on after the audit; None if the microphones can fill in its faults.

    The safer engines give one file per channel, so the user's turns, count or reference microphone
    can rule them out.
    """
    seconds = scene.total_seconds
    broad = {fault.kind for fault in faults if fault.seconds > _BROAD_SHARE * seconds}
    is_louder = any(fault.kind == "louder" for fault in faults)
    if plan.engine == "bleed" or not (broad or is_louder) or request.turns is not None:
        return None
    if _allows_one_per_channel(scene, request):
        if plan.evidence.get("close_microphones") or scene.crosstalk.isolation_db > _STAGE_DB[0]:
            return Plan("fallback", "bleed", "one track for each microphone", {})
        if is_louder or (plan.engine == "fixed" and plan.route == "fallback"):
            return Plan("fallback", "microphones", "the microphones themselves", {})
    can_demix = request.count is None or 1 < request.count <= scene.channels
    is_new = plan.engine != "fixed" or plan.settings["sources"] != request.count
    if "music" in broad and can_demix and is_new:
        reason = "fixed filters that keep all sound"
        return Plan("fallback", "fixed", reason, {"sources": request.count})
    return None


def _allows_one_per_channel(scene: Scene, request: Request) -> bool:
    """Whether the request permits one track per channel, each at its own microphone."""
    is_pinned = isinstance(request.recipe.microphone_rule, int)
    return request.turns is None and request.count in (None, scene.channels) and not is_pinned


def _by_recipe(scene: Scene, request: Request) -> Plan:
    engine, count = request.recipe.separator, request.count
    if engine == "bleed":
        return Plan("recipe", engine, "each microphone has its own source", {"by_channel": True})
    if request.sources == "auto":
        count = scene.talk.people if _are_turns_sure(scene) else scene.onsets.count
    reason = f"the recipe asks for {'fixed filters' if engine == 'fixed' else 'it'}"
    return Plan("recipe", engine, reason, {"sources": count})


def _one_microphone(scene: Scene, request: Request) -> Plan | None:
    if scene.channels == 1 and scene.has_music:
        return Plan("one-microphone", "microphones", "there is one microphone beside the music", {})
    return None


def _multitrack(scene: Scene, request: Request) -> Plan | None:
    """Sources that sound at once, at close microphones that have bleed from the others."""
    if not _allows_one_per_channel(scene, request):
        return None
    if scene.talk.has_speech and _takes_turns(scene.talk) and not _mostly_overlaps(scene.talk):
        return None
    is_stage = _STAGE_DB[0] < scene.crosstalk.isolation_db < _STAGE_DB[1]
    if is_stage and scene.crosstalk.share_at_once > _BAND_AT_ONCE:
        return Plan("multitrack", "bleed", "each microphone has its own source", {})
    return None


def _riding_gains(scene: Scene, request: Request) -> Plan | None:
    """A conversation in which a talker's balance swings, or levels hide close microphones."""
    talk = scene.wanted_talk
    if talk.people < 2 or (request.turns is None and not _takes_turns(talk)):
        return None
    by_levels, by_dryness = closeness_db(talk.levels_db), _dry_closeness_db(talk)
    if by_levels > _LINE_DB and by_dryness < CLOSE_DB:
        return None
    is_hidden = by_dryness > max(CLOSE_DB, _HIDDEN_CLOSENESS * by_levels)
    if scene.swing_db >= _HEAD_SWING_DB or is_hidden:
        return _conversation("riding-gains", scene, request, at_even_gains=True)
    return None


def _given_turns(scene: Scene, request: Request) -> Plan | None:
    return None if request.turns is None else _conversation("given-turns", scene, request)


def _turns(scene: Scene, request: Request) -> Plan | None:
    """People who take turns. If they often overlap and keep still, fixed filters cancel better."""
    if not _are_turns_sure(scene):
        return None
    count = request.count or scene.talk.people
    if 1 < count <= scene.channels and _suits_fixed_filters(scene, count):
        settings = {"sources": request.count or _with_missed_sources(scene, count)}
        return Plan("still-overlap", "fixed", "the sources sound at once, and keep still", settings)
    return _conversation("turns", scene, request)


def _suits_fixed_filters(scene: Scene, count: int) -> bool:
    """Whether people keep still, and are alone too seldom to be learned from their turns."""
    talk = scene.talk
    if not _mostly_overlaps(talk):
        if closeness_db(talk.levels_db) >= CLOSE_DB:
            return False
        if _are_long_alone(talk) and (
            talk.alone_share >= _SURELY_ALONE
            or scene.rough_trial(count).alone_share >= _ALONE_IN_OUTPUTS
        ):
            return False
    if scene.rough_trial(count).drift > _SURELY_MOVING.drift:
        return False
    trial = scene.trial(count, _SURELY_MOVING)
    return not drifts(trial) and (_mostly_overlaps(talk) or trial.likeness < CLEAN_LIKENESS)


def _one_at_a_time(scene: Scene, request: Request) -> Plan | None:
    """Onsets from one position, and either people who take turns or one who needs following."""
    if request.count in (None, 1) and _is_monologue(scene):
        return _conversation("one-at-a-time", scene, request)
    if scene.onsets.count > 1:
        return None
    is_lone = (request.count or _count_at_once(scene)) == 1 and scene.snr_db >= _NOISY_DB
    if _takes_turns(scene.wanted_talk) or (is_lone and not _is_one_still_source(scene.talk)):
        return _conversation("one-at-a-time", scene, request)
    return None


def _at_once(scene: Scene, request: Request) -> Plan:
    """Fixed filters, unless noise, the count or movement is against them."""
    onsets, channels, count = scene.onsets, scene.channels, request.count or _count_at_once(scene)
    located = count if onsets.separate else min(count, len(onsets.supports))
    supports = [round(support, 3) for support in onsets.supports]
    evidence = {"onset_supports": supports, "snr_db": round(scene.snr_db, 1)}

    def fixed(route: str, reason: str) -> Plan:
        return Plan(route, "fixed", reason, {"sources": count}, evidence)

    def full_rank(route: str, reason: str, behind: Movement | None = None) -> Plan:
        # Frames are long where the model must cancel reverberation, and short where it need not.
        seconds = 0.128 if located > channels or behind else 0.256 if located > 1 else 0.384
        settings = {"sources": count, "frame_seconds": seconds, "behind_trial": behind}
        return Plan(route, "at_once", reason, settings, evidence)

    if count > channels:
        return full_rank("crowd", "more sources sound at once than there are microphones")
    if onsets.separate:
        return fixed("own-channels", "the sources have channels of their own")
    if scene.snr_db < _NOISY_DB and count < channels and located == count:
        return full_rank("noise", "there is much noise, and spare microphones to reduce it")
    if count == 1:
        return fixed("one-source", "there is one source")
    reason = "the sources move, so that fixed filters leak"
    if located == count and _has_walker(onsets):
        return full_rank("moving", reason)
    if located == count and moves(trial := _trial(scene, count)):
        # Filters in front would hide the array's geometry, and would waste spare microphones.
        if count == channels and request.recipe.array is None and trial.are_at_reference:
            return full_rank("swaying", reason, behind=_SURELY_MOVING)
        return full_rank("moving", reason)
    return fixed("still", "the sources sound at once, and there are enough microphones")


def _conversation(route: str, scene: Scene, request: Request, at_even_gains: bool = False) -> Plan:
    scene = scene.evened if at_even_gains else scene
    talk = scene.wanted_talk
    # Automatic gain lifts the bleed to a talker's own level, but cannot make it dry.
    is_hidden = closeness_db(talk.levels_db) < CLOSE_DB < _dry_closeness_db(talk)
    levels = talk.dryness_db if is_hidden else talk.levels_db
    microphones, are_close = choose_microphones(
        levels, scene.reference, request.recipe.microphone_rule, talk.in_phase > _IN_PHASE
    )
    distance = (_DRY_DB - sure_closeness_db(levels)) / (_DRY_DB - CLOSE_DB) if are_close else 1
    room_tone = round(float(TRACE ** max(distance, 0)), 3)
    frame_seconds, updates = _best_on_remixes(scene, microphones, room_tone)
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
        "close_microphones": are_close,
        "closeness_db": round(closeness_db(levels), 1),
    }
    reason = "the talkers take turns" if settings["sources"] != 1 else "one person speaks"
    reason = reason if request.turns is None else "the turns were given"
    return Plan(route, "conversation", reason, settings, evidence)


def _best_on_remixes(scene: Scene, microphones: list[int], room_tone: float) -> tuple[float, int]:
    """The frame length and the updates: the usual ones, unless the recording prefers others."""

    def gain(seconds: float, updates: int = _USUAL_UPDATES) -> float:
        return scene.rehearsal(microphones, room_tone, seconds, updates).mean_db

    seconds, slope = _USUAL_SECONDS, gain(_USUAL_SECONDS) - gain(_SHORT_SECONDS)
    if slope < -_BETTER_DB:
        seconds = _SHORT_SECONDS
    elif slope > _SMEAR_DB and gain(_LONG_SECONDS) > gain(seconds) + _SMEAR_DB:
        seconds = _LONG_SECONDS  # each step up gains less than the last, so it seldom needs a test
    is_better = gain(seconds, _OTHER_UPDATES) > gain(seconds) + _BETTER_DB
    return seconds, _OTHER_UPDATES if is_better else _USUAL_UPDATES


def _dry_closeness_db(talk: Talk) -> float:
    """A capsule that points at a talker is dry too, without being close."""
    return closeness_db(talk.dryness_db) if talk.in_phase < _IN_PHASE else 0


def _count_at_once(scene: Scene) -> int:
    """The number of sources that the onsets show, checked by separating with fixed filters."""
    onsets, count, channels = scene.onsets, scene.onsets.count, scene.channels
    if scene.snr_db < _STEADY_DB:
        return 1
    if onsets.separate:
        return min(count, channels)
    if _has_walker(onsets) and count > 1:
        return count  # fixed filters would fail with any count
    if count > channels:
        echoes = onsets.clear - count
        if onsets.sure - echoes > channels:
            return count
        # With more sources than channels, the outputs would stay alike, and their leak steady.
        trial = _trial(scene, channels)
        return channels if drifts(trial) or trial.likeness < CLEAN_LIKENESS else count
    while count > max(onsets.sure, 1) and scene.rough_trial(count).exclusivity < _EXCLUSIVITY / 4:
        count -= 1  # the weakest arrival was a reflection
    return count if count < onsets.count else _with_missed_sources(scene, count)


def _with_missed_sources(scene: Scene, count: int) -> int:
    """The count, raised for as long as fixed filters with one more output find one more source.

    Turns and onsets miss a source that is quiet, has soft attacks, or has another source's delays.
    """
    while count < scene.channels and scene.rough_trial(count + 1).exclusivity > _EXCLUSIVITY / 2:
        trial = _trial(scene, count + 1)
        # One source that moves can fill two outputs, which are then alike, or whose leak drifts.
        has_arrival = scene.onsets.possible > count and not _has_walker(scene.onsets)
        is_split = trial.likeness > _SPLIT_LIKENESS or (drifts(trial) and not has_arrival)
        if is_split or trial.exclusivity < _EXCLUSIVITY:
            break
        count += 1
    return count


def _trial(scene: Scene, count: int) -> Trial:
    return scene.trial(count, _give_up(scene.onsets, count))


def _give_up(onsets: Onsets, count: int) -> Movement | None:
    """The search for fixed filters may stop early only if tracking can take over."""
    return _SURELY_MOVING if count <= len(onsets.supports) and not onsets.separate else None


def drifts(trial: Trial | Diagnosis) -> bool:
    """Whether what leaks between the outputs changes as it goes."""
    return trial.drift > _MOVING.drift


def moves(trial: Trial | Diagnosis) -> bool:
    """Whether the leak drifts, and is large enough to matter."""
    return drifts(trial) and trial.likeness > _MOVING.likeness


def _has_walker(onsets: Onsets) -> bool:
    return max(onsets.positions, default=0) > 1


def _mostly_overlaps(talk: Talk) -> bool:
    return talk.alone_share < _MOSTLY_ALONE


def _takes_turns(talk: Talk) -> bool:
    """Whether there are several people, who are alone enough to be counted and learned."""
    return talk.people > 1 and (not _mostly_overlaps(talk) or _are_long_alone(talk))


def _are_long_alone(talk: Talk) -> bool:
    return sum(seconds >= _LEAST_ALONE_SECONDS for seconds in talk.alone_seconds) > 1


def _are_turns_sure(scene: Scene) -> bool:
    return _takes_turns(scene.talk) and (
        _is_long_talk(scene) or scene.onsets.simultaneity < _ONSETS_AT_ONCE
    )


def _is_long_talk(scene: Scene) -> bool:
    return scene.talk.has_speech and scene.seconds > _SURE_SECONDS


def _is_monologue(scene: Scene) -> bool:
    """One voice for long. Another posture or a clatter has onsets too, but no clean output."""
    if scene.talk.people != 1 or not _is_long_talk(scene) or _is_one_still_source(scene.talk):
        return False
    onsets = scene.onsets
    is_at_once = onsets.separate or onsets.simultaneity >= _ONSETS_AT_ONCE
    return not is_at_once and _trial(scene, 2).likeness > CLEAN_LIKENESS


def _is_one_still_source(talk: Talk) -> bool:
    """Whether no talker moves, has a close microphone, or has other sound around them."""
    if not talk.people or not talk.has_speech:
        return True
    is_still = talk.positions[0] == 1 and not talk.has_other_sound
    return is_still and talk.level_spreads_db[0] < _ARRAY_SPREAD_DB

"""`choose` as a table: from facts to a route, an engine and a count, without any audio."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bss_cli import load_recipe
from bss_cli.engines.fit import Validation
from bss_cli.plan.choose import choose
from bss_cli.plan.fallback import Fault, safer_plan
from bss_cli.plan.plan import Plan
from bss_cli.plan.trials import Trial
from bss_cli.recipe.request import Request
from bss_cli.scene.facts import Crosstalk, Onsets, Talk


def talk(people=2, closeness=0, dryness=None, **facts):
    """People who take turns, each at one position and `closeness` dB louder at one microphone."""
    levels, dry = (np.eye(people, 2) * db for db in (closeness, dryness or closeness))
    each = [20] * people, [1] * people, [2] * people
    usual = Talk(people, True, 0.9, *each, False, levels, dry, 0)
    return replace(usual, **facts)


def onsets(count, doubtful=0, **facts):
    supports = [0.5] * count + [0.02] * doubtful
    return replace(Onsets(supports, count, count, count + doubtful, [1] * count, 0, 0.6), **facts)


def trial(drift=0.0, likeness=0.03, exclusivity=0.3, alone_share=0.3, are_at_reference=True):
    return Trial(drift, likeness, exclusivity, alone_share, are_at_reference)


def scene(talk, trials=None, **facts):
    """A fact that a case leaves out is one that its rule must not pay for."""
    facts = {
        "channels": 2,
        "reference": 0,
        "seconds": 60,
        "validation": lambda *settings: Validation([None], [None]),
    } | facts
    tried = {"full": lambda count, give_up: trials[count], "rough": lambda count: trials[count]}
    return SimpleNamespace(talk=talk, **tried, **facts)


def conversation(found=None, **facts):
    return scene(found or talk(), **{"swing_db": 2} | facts)


def at_once(heard, trials=None, found=None, **facts):
    """Sources that never pause, and so look like one person."""
    usual = {"crosstalk": Crosstalk(1, 0.9), "snr_db": 30, "onsets": heard}
    return scene(found or talk(1), trials, **usual | facts)


QUARREL = talk(alone_share=0.3)
ONE_TOO_MANY = trial(exclusivity=0.005)
ARRAY, STAGE = Crosstalk(1, 0.9), Crosstalk(15, 0.9)
EVENED = scene(talk(2, 12))
TURNS = {"turns": [("Anna", 0, 1)]}
IN_TURN = onsets(2, simultaneity=0.3)
DOUBTED_THIRD = onsets(3, sure=2)

CASES = {
    # name: (scene, what the user gave, route, sources)
    "a dialogue": (conversation(), {}, "turns", 2),
    "with a count": (conversation(), {"sources": 3}, "turns", 3),
    "with turns": (conversation(), TURNS, "given-turns", 2),
    "one person's turns": (scene(talk(1)), TURNS, "given-turns", 1),
    "short, with onsets in turn": (
        conversation(seconds=20, onsets=onsets(2, simultaneity=0.2)), {}, "turns", 2,
    ),
    "short, with onsets at once": (
        conversation(seconds=20, onsets=onsets(2), snr_db=30, trials={2: trial()}), {}, "still", 2,
    ),
    "a fader": (conversation(swing_db=6, at_even_gains=EVENED), {}, "riding-gains", 2),
    "a fader and turns": (conversation(swing_db=6, at_even_gains=EVENED), TURNS, "riding-gains", 2),
    "automatic gain": (conversation(talk(2, 3, 12), at_even_gains=EVENED), {}, "riding-gains", 2),
    "steady close microphones": (conversation(talk(2, 10, 12)), {}, "turns", 2),
    "a remote guest": (scene(talk(1), channels=1), {}, "one-microphone", 1),
    "hiss": (at_once(onsets(6), snr_db=0.1), {}, "noise", 1),
    "a still quarrel": (
        conversation(QUARREL, crosstalk=ARRAY, trials={2: trial()}), {}, "still-overlap", 2,
    ),
    "a lively quarrel": (
        at_once(IN_TURN, {2: trial(0.2)}, QUARREL, swing_db=2), {}, "turns", 2,
    ),
    "a quarrel of three on two microphones": (
        at_once(IN_TURN, found=QUARREL, swing_db=2), {"sources": 3}, "turns", 3,
    ),
    "a long crowd that passes for many people": (
        at_once(onsets(3), found=talk(9, alone_share=0.3), swing_db=2), {}, "crowd", 3,
    ),
    "people who are hardly alone": (
        at_once(onsets(2), {2: trial()}, replace(QUARREL, alone_seconds=[20, 3])), {}, "still", 2,
    ),
    "a band": (scene(talk(1), crosstalk=STAGE), {}, "multitrack", None),
    "a band that passes for a dialogue": (
        at_once(onsets(2), found=talk(has_other_sound=True), crosstalk=STAGE),
        {}, "multitrack", None,
    ),
    "a dialogue beside a machine": (
        at_once(IN_TURN, found=talk(has_other_sound=True), crosstalk=STAGE, swing_db=2),
        {}, "turns", 2,
    ),
    "instruments in turn": (scene(talk(has_speech=False), crosstalk=STAGE), {}, "multitrack", None),
    "a band with another count": (
        at_once(onsets(2), crosstalk=STAGE), {"sources": 3}, "crowd", 3,
    ),
    "two lines": (
        at_once(onsets(0, separate=2), crosstalk=Crosstalk(40, 0.9)), {}, "own-channels", 2,
    ),
    "one still talker": (at_once(onsets(1), {2: ONE_TOO_MANY}), {}, "one-source", 1),
    "one who moves": (
        at_once(onsets(1), {2: ONE_TOO_MANY}, talk(1, positions=[3])), {}, "one-at-a-time", 1,
    ),
    "a monologue from two places": (
        at_once(IN_TURN, {2: trial(0.3, 0.2)}, talk(1, positions=[3])), {}, "one-at-a-time", 1,
    ),
    "one voice, but two clean outputs": (
        at_once(IN_TURN, {2: trial()}, talk(1, positions=[3])), {}, "still", 2,
    ),
    "one beside typing": (
        at_once(onsets(1), {2: ONE_TOO_MANY}, talk(1, has_other_sound=True)),
        {}, "one-at-a-time", 1,
    ),
    "one at a close microphone": (
        at_once(onsets(1), {2: ONE_TOO_MANY}, talk(1, level_spreads_db=[15])),
        {}, "one-at-a-time", 1,
    ),
    "one who moves in noise": (
        at_once(onsets(1), {2: ONE_TOO_MANY}, talk(1, positions=[3]), snr_db=10), {}, "noise", 1,
    ),
    "a second output that seldom stands out": (
        at_once(onsets(1), {2: trial(exclusivity=0.06)}), {}, "one-source", 1,
    ),
    "a fourth output, which has more rivals": (
        at_once(onsets(3), {3: trial(), 4: trial(exclusivity=0.03)}, channels=4), {}, "still", 4,
    ),
    "two panned sources": (at_once(onsets(1), {2: trial()}), {}, "still", 2),
    "one who leans": (
        at_once(onsets(1), {2: trial(0.7)}, talk(1, positions=[3])), {}, "one-at-a-time", 1,
    ),
    "noise and spare microphones": (
        at_once(onsets(2), {3: ONE_TOO_MANY}, snr_db=10, channels=4), {}, "noise", 2,
    ),
    "a third who seems to be noise": (
        at_once(onsets(2), {3: trial()}, snr_db=10, channels=3), {}, "still", 3,
    ),
    "two outputs of one source": (
        at_once(onsets(2), {2: trial(), 3: trial(likeness=0.4)}, channels=3), {}, "still", 2,
    ),
    "a doubtful third without an output": (
        at_once(DOUBTED_THIRD, {2: trial(), 3: ONE_TOO_MANY}, channels=3), {}, "still", 2,
    ),
    "a quiet voice that the turns miss": (
        conversation(talk(alone_share=0.6), trials={2: trial()}), {}, "still-overlap", 2,
    ),
    "a clip too short to learn from its turns": (
        conversation(talk(alone_seconds=[3, 2]), trials={2: trial(alone_share=0.9)}),
        {}, "still-overlap", 2,
    ),
    "the same, which fixed filters leave alike": (
        conversation(talk(alone_seconds=[3, 2]), trials={2: trial(likeness=0.3)}), {}, "turns", 2,
    ),
    "still people who do take turns": (
        conversation(talk(alone_share=0.7), trials={2: trial(alone_share=0.8)}), {}, "turns", 2,
    ),
    "noise and none to spare": (at_once(onsets(2), {2: trial()}, snr_db=10), {}, "still", 2),
    "three on two microphones": (at_once(onsets(3)), {}, "crowd", 3),
    "a doubtful third, and clean outputs": (at_once(DOUBTED_THIRD, {2: trial()}), {}, "still", 2),
    "a doubtful third, and outputs alike": (
        at_once(DOUBTED_THIRD, {2: trial(likeness=0.2)}), {}, "crowd", 3,
    ),
    "a faint third with an output": (
        at_once(onsets(2, 1), {2: trial(), 3: trial()}, channels=3), {}, "still", 3,
    ),
    "a faint third without one": (
        at_once(onsets(2, 1), {2: trial(), 3: ONE_TOO_MANY}, channels=3), {}, "still", 2,
    ),
    "a walker": (at_once(onsets(2, positions=[3, 1]), channels=4), {}, "moving", 2),
    "swaying heads": (at_once(onsets(2), {2: trial(0.2, 0.2)}), {}, "swaying", 2),
    "swaying, with microphones to spare": (
        at_once(onsets(2), {2: trial(0.2, 0.2), 3: ONE_TOO_MANY}, channels=4), {}, "moving", 2,
    ),
    "swaying, at other microphones": (
        at_once(onsets(2), {2: trial(0.2, 0.2, are_at_reference=False)}), {}, "moving", 2,
    ),
    "a leak that drifts but is small": (at_once(onsets(2), {2: trial(0.2, 0.05)}), {}, "still", 2),
}  # fmt: skip
ENGINES = {
    "conversation": ["turns", "given-turns", "riding-gains", "one-at-a-time"],
    "fixed": ["still", "still-overlap", "own-channels", "one-source"],
    "at_once": ["noise", "crowd", "moving", "swaying"],
    "bleed": ["multitrack"],
    "line": ["one-microphone"],
}


def as_trials(facts, request):
    """One object stands for the trials and for their scene."""
    trials = SimpleNamespace(**vars(facts), request=request)
    if "at_even_gains" in vars(facts):
        trials.at_even_gains = as_trials(facts.at_even_gains, request)
    trials.scene = trials
    return trials


def plan_for(facts, recipe="adaptive", settings=(), **given):
    return choose(as_trials(facts, Request(load_recipe(recipe, settings), **given)))


@pytest.mark.parametrize("case", CASES)
def test_facts_lead_to_their_route_and_count(case):
    facts, given, route, sources = CASES[case]
    plan = plan_for(facts, **given)
    assert (plan.route, plan.settings.get("sources")) == (route, sources)
    assert route in ENGINES[plan.engine]


@pytest.mark.parametrize(
    ("found", "settings", "microphones", "room_tone"),
    [
        (talk(2, 3), [], [0, 0], 0.03),
        (talk(2, 12), [], [0, 1], 1),
        (talk(2, 6.5), [], [0, 1], 0.03),
        (talk(2, 7.75), [], [0, 1], 0.173),
        (talk(3, levels_db=np.array([[4, -4], [-4, 4], [0, 0]])), [], [0, 0, 0], 0.03),
        (talk(3, levels_db=np.array([[9, -9], [-9, 9], [0, 0]])), [], [0, 1, 0], 1),
        (talk(2, 5, 12), [], [0, 1], 1),
        (talk(2, 8, 12, in_phase=0.6), [], [0, 0], 0.03),
        (talk(2, 20, in_phase=0.9), [], [0, 1], 1),
        (talk(2, 12), ["reference_microphone=1"], [0, 0], 0.03),
    ],
)
def test_close_talkers_keep_their_microphones_and_room_tone(
    found, settings, microphones, room_tone
):
    chosen = plan_for(conversation(found), settings=settings).settings
    assert (chosen["microphones"], chosen["room_tone"]) == (microphones, room_tone)


@pytest.mark.parametrize(
    ("gains", "chosen"),
    [
        ({(0.32, 4): 0.2, (0.512, 2): 0.2}, (0.512, 4)),
        ({(0.32, 4): -2, (0.8, 4): 0.8}, (0.512, 4)),
        ({(0.32, 4): -2, (0.8, 4): 1.5}, (0.8, 4)),
        ({(0.32, 4): 0.5, (0.32, 2): 1}, (0.32, 2)),
    ],
)
def test_settings_that_are_clearly_better_on_the_remixes_are_taken(gains, chosen):
    def validation(microphones, room_tone, *settings):
        return Validation([0, None], [10 + gains.get(settings, 0), None])

    settings = plan_for(conversation(validation=validation)).settings
    assert (settings["frame_seconds"], settings["updates"]) == chosen


@pytest.mark.parametrize(("count", "seconds"), [(1, 0.384), (2, 0.256), (5, 0.128)])
def test_fewer_sources_get_longer_frames(count, seconds):
    plan = plan_for(at_once(onsets(count), {count + 1: ONE_TOO_MANY}, snr_db=10, channels=4))
    assert plan.settings["frame_seconds"] == seconds


@pytest.mark.parametrize("recipe", ["auto", "cacgmm", "fastmnmf", "bleed"])
def test_any_other_recipe_is_its_own_plan_and_observes_nothing(recipe):
    plan = plan_for(SimpleNamespace(), recipe)
    assert (plan.route, plan.engine) == ("recipe", load_recipe(recipe).separator)


def test_another_recipe_counts_by_people_or_else_by_onsets():
    assert plan_for(scene(talk(3)), "auto", sources="auto").settings == {"sources": 3}
    assert plan_for(at_once(onsets(4)), "auto", sources="auto").settings == {"sources": 4}


def safer_plan_for(engine, kind, seconds, isolation_db, settings=(), **given):
    facts = SimpleNamespace(seconds=60, channels=2, crosstalk=Crosstalk(isolation_db, 0))
    faults = [Fault(kind, 0, np.array([[0, seconds]]))]
    request = Request(load_recipe("adaptive", settings), **given)
    return safer_plan(Plan("", engine, "", {}), faults, as_trials(facts, request))


@pytest.mark.parametrize(
    ("engine", "kind", "seconds", "isolation_db", "safer"),
    [
        ("conversation", "speech", 2, 15, None),
        ("conversation", "speech", 20, 15, "bleed"),
        ("conversation", "speech", 20, 1, None),
        ("conversation", "louder", 2, 1, "microphones"),
        ("at_once", "music", 20, 1, "fixed"),
        ("bleed", "louder", 20, 15, None),
    ],
)
def test_a_broad_fault_gets_a_safer_plan(engine, kind, seconds, isolation_db, safer):
    plan = safer_plan_for(engine, kind, seconds, isolation_db)
    assert (plan and plan.engine) == safer


@pytest.mark.parametrize(
    ("settings", "given"), [([], {"sources": 3}), ([], TURNS), (["reference_microphone=1"], {})]
)
@pytest.mark.parametrize(("kind", "isolation_db"), [("speech", 15), ("louder", 1)])
def test_no_safer_plan_goes_against_the_request(kind, isolation_db, settings, given):
    assert safer_plan_for("conversation", kind, 20, isolation_db, settings, **given) is None


def test_fixed_filters_for_lost_music_keep_the_count():
    assert safer_plan_for("at_once", "music", 20, 1, sources=2).settings == {"sources": 2}


def test_a_monologue_has_its_own_reason():
    facts, given, *_ = CASES["one who moves"]
    assert plan_for(facts, **given).reason == "one person speaks"

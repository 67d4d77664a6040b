"""A line is one person unless the evidence is strong, and a recording has at most one doubt."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf

from bss_cli import load_recipe, separate
from bss_cli.engines.fit import PerSource
from bss_cli.methods.repeats import find_repeats
from bss_cli.plan.fallback import Fault
from bss_cli.recipe.request import Request
from bss_cli.scene.facts import Doubt
from bss_cli.tracks import order
from bss_cli.tracks.remedies import _by_speaker, _receiver
from tests.conversation.test_calls import PLAN, codes, dry
from tests.synthetic import mixed
from tests.talk import RATE, in_turn, seat, table, talk, voice


def test_a_passage_that_is_played_again_is_marked_although_its_frames_are_shifted():
    knots = np.random.default_rng(0).normal(size=(700, 14))
    times = np.r_[np.arange(1000), 200.4 + np.arange(300), np.arange(1000, 1300)] / 2
    cepstra = np.transpose([np.interp(times, range(700), own) for own in knots.T])
    is_repeat = find_repeats(cepstra, np.ones(len(times), bool))
    assert is_repeat[1010:1290].all()
    assert not is_repeat[np.r_[:995, 1305:1600]].any()


def test_a_call_that_is_played_again_and_again_keeps_its_two_people():
    result = separate(np.tile(mixed([dry(PLAN)], 55)[: 20 * RATE + 77], (6, 1)), RATE)
    assert (len(result.microphones), codes(result)) == (2, [])


def test_someone_who_only_gives_two_short_answers_is_one_person():
    random, audio = np.random.default_rng(0), np.zeros((70 * RATE, 2))
    words = [voice(1)[start : start + RATE * 6 // 10] for start in (RATE // 2, 9 * RATE)]
    for k in range(23):
        audio[3 * k * RATE :][: 2 * RATE, 0] = voice(0)[2 * k * RATE :][: 2 * RATE]
        word = words[random.integers(2)]
        word = np.interp(np.arange(0, len(word), random.uniform(0.9, 1.1)), range(len(word)), word)
        audio[(3 * k + 2) * RATE :][: len(word), 1] = word
    result = separate(mixed([0.05 * audio], 55), RATE)
    assert (len(result.microphones), codes(result)) == (2, [])


def test_two_voices_at_one_position_are_told_apart_or_doubted():
    plan = in_turn(*[(k % 2, seat(20)) for k in range(12)], seconds=3.5)
    result = separate(mixed(talk(plan, table(2)), 40), RATE)
    assert len(result.microphones) == 2 or "unsure-join" in codes(result)


def test_only_the_least_sure_decision_gets_a_warning(monkeypatch):
    doubts = [Doubt((0,), (1.0, 2.0), 0.8), Doubt((0, 1), (3.0, 4.0), 0.1), Doubt((), (5.0,), 0.5)]
    warn = order._fit_warnings
    monkeypatch.setattr(order, "_fit_warnings", lambda fit, x: warn(replace(fit, doubts=doubts), x))
    (warning,) = separate(mixed([dry(PLAN[:4])], 55), RATE).warnings
    assert (warning.code, warning.times) == ("unsure-count", (3.0, 4.0))


def test_lost_speech_goes_to_whoever_has_the_turn_and_makes_no_new_file():
    turns = [np.array([[0, 10.0]]), np.array([[11, 14.0], [19, 30]])]
    fault = Fault("speech", 1, np.array([[2, 4], [12, 15], [20, 21], [40, 42.0]]))
    request = Request(load_recipe())
    parts = _by_speaker(fault, turns)
    assert [(len(part.spans), who) for part, who in parts] == [(1, 0), (2, 1), (1, None)]
    assert [_receiver(*part, PerSource([0, 0], turns), request)[0] for part in parts] == [0, 1, 2]


@pytest.mark.parametrize(("name", "microphones"), [("brief-guest", 1), ("gated-lavaliers", 3)])
def test_recordings_that_were_once_miscounted(shared, name, microphones):
    result = separate(*sf.read(shared / "corpus" / "faults" / name / "mix.flac"))
    assert (len(result.microphones), len(set(result.microphones))) == (3, microphones)
    assert not [code for code in codes(result) if code.startswith("audit-")]

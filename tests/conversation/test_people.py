"""A file is a person: through movement, at shared microphones, and beside other sound."""

import re

import numpy as np
import pytest

from bss_cli import load_recipe, separate
from tests.synthetic import error_db, mixed
from tests.talk import (
    RATE,
    around,
    heard,
    in_turn,
    machine,
    sdr,
    seat,
    table,
    talk,
    turn_error,
    typing,
    voice,
)

A, B, C = seat(20), seat(130), seat(250)
DESK = 0.5 * around(np.array([20, 130, 250]))
OWN = [seat(degrees, distance=0.68) for degrees in (20, 130, 250)]
DIALOGUE = in_turn(*[(0, A), (1, B)] * 3)


def run(parts, *noises, snr_db=35, settings=(), **options):
    recipe = load_recipe("adaptive", settings)
    return separate(mixed([*parts, *noises], snr_db), RATE, recipe, **options)


def codes(result):
    return [warning.code for warning in result.warnings]


MOVES = {
    "leaning": [(k, seat(20 + 110 * k, lean)) for lean in (0, 0.15, -0.15) for k in (0, 1)],
    "a new seat": [(0, A), (1, B)] * 2 + [(0, C), (1, B)] * 2,
    "swapped seats": [(0, A), (1, B)] * 3 + [(0, B), (1, A)] * 3,
    "a turned recorder": [(0, A), (1, B)] * 2 + [(0, seat(60)), (1, seat(170))] * 2,
}


@pytest.mark.parametrize("microphones", [2, 4])
@pytest.mark.parametrize("move", MOVES)
def test_people_keep_their_files_when_they_move(move, microphones):
    plan = in_turn(*MOVES[move])
    result = run(parts := talk(plan, table(microphones)))
    assert sdr(result, parts).min() > 20
    assert turn_error(result, plan) < 0.02
    assert max(map(len, result.positions)) > 1


def test_a_walker_is_one_person_and_never_two_at_once():
    steps = [(0, 0.5 + k / 4, 0.75 + k / 4, seat(-60 + 4 * k)) for k in range(40)]
    plan = [*steps, (1, 11, 17, seat(170)), (0, 17.5, 22, seat(100))]
    result = run(parts := talk(plan, table(4)))
    assert sdr(result, parts).min() > 18
    assert turn_error(result, [(0, 0.5, 10.5), *plan[-2:]]) < 0.02


@pytest.mark.parametrize("beside", [0, 1], ids=["alone", "under a talker"])
def test_a_walker_who_never_stops_is_one_source(beside):
    steps = [(0, k / 4, (k + 1) / 4, seat(-80 + 8 * abs(k % 32 - 16))) for k in range(64)]
    parts = talk(steps + ([(1, 0, 16, seat(150))] if beside else []), table(4))
    assert sdr(run(parts), parts).min() > (8 if beside else 20)


def test_overlaps_are_separated_in_each_posture():
    plan = in_turn(*MOVES["leaning"])
    plan += [(k, 28, 34, seat(20 + 110 * k, 0.15)) for k in (0, 1)]
    result = run(parts := talk(plan, table(4)))
    assert sdr(result, parts).min() > 18
    assert turn_error(result, plan) < 0.03


@pytest.mark.parametrize("seconds", [10, 25, 50])
def test_more_overlap_changes_neither_the_count_nor_much_else(seconds):
    plan = [*DIALOGUE[:4], (0, 19, 19 + seconds, A), (1, 19, 19 + seconds, B)]
    assert sdr(run(parts := talk(plan, table(4))), parts).min() > 15


def test_two_people_at_one_close_microphone_are_two():
    left, right = (seat(130, lean, 0.68) for lean in (-0.2, 0.2))
    parts = talk(in_turn(*[(0, OWN[0]), (1, left), (2, right)] * 2), DESK[:2])
    result = run(parts, snr_db=45)
    assert sorted(result.microphones) == [1, 2, 2]
    assert sdr(result, parts).min() > 20


def test_a_second_at_a_microphone_of_one_s_own_gets_a_track():
    plan = [*in_turn(*[(0, OWN[0]), (1, OWN[1])] * 3), (2, 28, 29.1, OWN[2])]
    result = run(parts := talk(plan, DESK), snr_db=45)
    assert sdr(result, parts).min() > 15
    assert result.rest is None


def test_one_person_before_open_microphones_is_one_file_at_theirs():
    parts = talk(in_turn(*[(0, seat(130, lean, 0.68)) for lean in (0, 0.05, -0.05)]), DESK)
    result = run(parts, snr_db=45)
    assert (result.microphones, sdr(result, parts) > 30) == ([2], True)


def test_false_talkers_do_not_grow_with_length():
    leans = np.random.default_rng(0).uniform(-0.15, 0.15, 60)
    plan = in_turn(*[(k % 2, seat(20 + 110 * (k % 2), lean)) for k, lean in enumerate(leans)])
    assert sdr(run(parts := talk(plan, table(2))), parts).min() > 20


@pytest.mark.parametrize("close", [False, True])
def test_typing_is_no_talker_and_no_turn_and_goes_to_the_rest(close):
    microphones, places = (DESK[:2], OWN) if close else (table(4), [A, B])
    plan = in_turn(*[(0, places[0]), (1, places[1])] * 3)
    del plan[2]
    parts = talk(plan, microphones)
    keys = heard(0.5 * typing(8), 9.5, C, microphones, parts.shape[1] / RATE)
    result = run(parts, keys, snr_db=45)
    assert sdr(result, parts).min() > 20
    assert turn_error(result, plan) < 0.02
    assert min(error_db(result.rest, one) for one in keys.T) < -6


def test_the_turns_of_a_long_conversation_are_trusted_however_short_the_excerpt_is():
    parts = talk(in_turn(*[(0, A), (1, B)] * 5), table(4))
    result = run(parts, settings=["learn_seconds=20"])
    assert result.plan["route"] == "turns"
    assert "onsets" not in result.plan["facts"]  # these check the turns of short recordings


def test_a_machine_that_starts_midway_leaves_the_tracks():
    plan = in_turn(*[(0, A), (1, B)] * 6)
    parts = talk(plan, table(4))
    hum = heard(0.25 * machine(28), 27, C, table(4), parts.shape[1] / RATE)
    result = run(parts, hum, snr_db=45)
    assert sdr(result, parts).min() > 16  # 14 with one noise for the whole recording
    assert turn_error(result, plan) < 0.02


def test_a_cough_at_a_close_microphone_stays_with_its_owner_without_a_turn():
    plan = in_turn(*[(0, OWN[0]), (1, OWN[1])] * 3)
    del plan[2]
    parts = talk(plan, DESK[:2])
    parts[0] += heard(0.5 * typing(3), 10, seat(20, 0.04, 0.7), DESK[:2], parts.shape[1] / RATE)
    result = run(parts, snr_db=45)
    assert sdr(result, parts).min() > 20
    assert turn_error(result, plan) < 0.02


def test_one_voice_in_two_seats_that_answer_each_other_is_two_people():
    plan = in_turn(*[(0, A), (0, seat(200))] * 5)
    assert run(talk(plan, table(4))).sources.shape[1] == 2
    assert run(talk(plan, table(4)), sources=2).warnings == []


def test_a_smaller_count_joins_what_may_be_one_voice_before_it_drops_anyone():
    plan = in_turn(*[(0, A), (0, seat(200))] * 3, (1, B))
    parts = talk(plan, table(4))
    assert run(parts).sources.shape[1] == 3
    assert sdr(run(parts, sources=2), parts).min() > 20


def test_a_smaller_count_keeps_those_who_speak_most_and_loses_nothing():
    parts = talk(in_turn(*[(0, A), (1, B), (2, C)] * 2, (0, A), (1, B)), table(4))
    result = run(parts, sources=2)
    assert sdr(result, parts[:2]).min() > 20
    assert error_db(result.rest, parts[2, :, 0]) < -15
    assert codes(result) == ["more-sources"]


@pytest.mark.parametrize(("odds", "code"), [(1, "unsure-join"), (-1, "unsure-count")])
def test_a_doubt_names_the_sources_and_times_to_listen_at(monkeypatch, odds, code):
    parts = talk([*in_turn((0, A), (1, B), seconds=9), (2, 20, 25, C)], table(4))
    assert codes(run(parts[:2])) == []
    monkeypatch.setattr(
        "bss_cli.scene.people.one_person", lambda pair: odds if pair.rarity == 1 else -6
    )
    (warning,) = (result := run(parts)).warnings
    assert warning.code == code
    doubted = {turn.speaker for turn in result.turns if turn.end < 20}
    assert set(re.findall(r"source\d", warning.message)) == doubted
    first, second = sorted(map(int, re.findall(r"at 0:(\d\d)", warning.message)))
    assert first < 8 and 10 <= second < 18


def test_the_report_lists_each_person_s_positions(bss):
    plan = in_turn(*MOVES["a new seat"])
    bss.write("mix.wav", mixed(talk(plan, table(4)), 35), RATE)
    (report,) = bss.json("separate", "mix.wav", "-c", "adaptive")
    first, second = max((source["positions"] for source in report["sources"]), key=len)
    times = [one[key] for one in (first, second) for key in ("start", "end")]
    np.testing.assert_allclose(times, [0.5, 13.5, 18.5, 31.5], atol=0.5)
    assert 0.9 < min(first["confidence"], second["confidence"]) < 1


def test_given_turns_get_a_class_for_each_posture():
    plan = in_turn(*MOVES["leaning"]) + [(k, 28, 34, seat(20 + 110 * k, 0.15)) for k in (0, 1)]
    parts = talk(plan, table(4))
    result = run(parts, turns=[(str(who), start, end) for who, start, end, _ in plan])
    assert sdr(result, parts).min() > 18
    assert min(map(len, result.positions)) > 1


def test_the_nearest_microphones_of_an_array_still_lose_their_noise():
    parts = talk(DIALOGUE, 3 * table(4))
    result = run(parts, snr_db=15, settings=["reference_microphone=nearest"])
    assert len(set(result.microphones)) == 2
    assert sdr(result, parts).min() > 18  # 12 with the noise


def test_varying_separators_keep_the_warnings_of_the_diagnosis():
    words = voice(0)[: 12 * RATE]
    audio = mixed([heard(words, 0, A, table(2) / 200, 12)], 80)
    result = separate(audio, RATE, "cacgmm", sources=2)
    assert {"one-position", "similar-channels"} & set(codes(result))

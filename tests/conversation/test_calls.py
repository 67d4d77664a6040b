"""Recorded calls, desks with music, edited files and capsules at one point lose nobody."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import fftconvolve, lfilter

from bss_cli import load_recipe, separate
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.layout.prepare import prepare
from bss_cli.recipe.request import Request
from tests.conversation.test_desks import podcast
from tests.pipeline.test_routes import assert_survives_storing
from tests.synthetic import error_db, mixed
from tests.talk import RATE, around, in_turn, sdr, seat, table, talk, tune, turn_error, voice

PLAN = [(k % 2, 0.5 + 3.5 * k, 4.6 + 3.5 * k) for k in range(8)]


def run(audio, **options):
    return separate(audio, RATE, "adaptive", **options)


def codes(result):
    return [notice.code for notice in result.warnings]


def dry(plan):
    """The voices (sample, person) of turns (person, start, end), without any room."""
    voices = np.zeros((round(plan[-1][2] + 1) * RATE, max(turn[0] for turn in plan) + 1))
    for who, *times in plan:
        own = slice(*(round(time * RATE) for time in times))
        voices[own, who] = 0.05 * (voice(who)[own] - voice(who)[own].mean())
    return voices


def on_lines(voices):
    return voices.T[:, :, None] * np.eye(voices.shape[1])[:, None]


def echo(signal, latency, seed=0):
    taps = 0.015 * np.random.default_rng(seed).normal(size=2000) * np.exp(-np.arange(2000) / 400)
    taps[0] = 0.35
    return fftconvolve(signal, np.r_[np.zeros(round(latency * RATE)), taps])[: len(signal)]


@cache
def call(kind):
    near, far = (voices := dry(PLAN)).T
    is_late, silence = np.arange(len(near)) > 16 * RATE, 0 * near
    echoes = {
        "starts": lambda: (is_late * echo(far, 0.12), silence),
        "stops": lambda: (~is_late * echo(far, 0.12), silence),
        "jumps": lambda: (np.where(is_late, echo(far, 0.17), echo(far, 0.12)), silence),
        "runs both ways": lambda: (echo(far, 0.12), echo(near, 0.3, seed=1)),
    }
    return mixed([voices, np.transpose(echoes[kind]())], 55)


@pytest.mark.parametrize("kind", ["starts", "stops", "jumps", "runs both ways"])
def test_an_echo_is_cancelled_wherever_it_is(kind, tmp_path):
    result = run(call(kind))
    assert sdr(result, on_lines(dry(PLAN))).min() > 22
    assert turn_error(result, PLAN) < 0.03
    assert set(codes(result)) == {"repaired-loopback"}
    assert_survives_storing(result, tmp_path)


def test_long_turns_with_an_echo_at_both_ends_are_not_taken_for_dropouts():
    plan = [(k % 2, 0.5 + 12 * k, 12 + 12 * k) for k in range(4)]
    near, far = (voices := dry(plan)).T
    result = run(mixed([voices, np.c_[echo(far, 0.12), echo(near, 0.3, seed=1)]], 55))
    assert (result.layout["rooms"], set(codes(result))) == ([[1], [2]], {"repaired-loopback"})


def test_the_half_without_echo_is_untouched():
    result, half = run(call("starts")), slice(15 * RATE)
    near = result.sources[half, result.microphones.index(1)]
    assert error_db(near, call("starts")[half, 0]) < -55
    assert result.repairs[0].spans[0][0] > 15.5 * RATE


def test_a_faint_crosstalk_that_keeps_changing_does_not_make_two_lines_one_room():
    voices = dry(PLAN)
    leaks = 10 ** np.repeat(np.random.default_rng(0).uniform(-3, -1.8, 400), 4000)[: len(voices)]
    result = run(mixed([voices, voices[:, ::-1] * leaks[:, None]], 80))
    assert (result.layout["rooms"], codes(result)) == ([[1], [2]], [])
    assert turn_error(result, PLAN) < 0.03


def test_two_people_on_one_line_get_a_file_each():
    plan = [((0, 1, 2, 1, 2)[k % 5], 0.5 + 4 * k, 4.1 + 4 * k) for k in range(13)]
    voices = dry(plan)
    parts = voices.T[:, :, None] * np.eye(2)[[0, 1, 1], None]
    result = run(mixed(parts, 55))
    assert sorted(result.microphones) == [1, 2, 2]
    assert sdr(result, parts).min() > 12
    assert turn_error(result, plan) < 0.05
    assert len(run(mixed(parts, 55), sources=2).microphones) == 2


def jingle(length):
    music = 0.05 * np.c_[tune(5, 220), tune(5, 330)] @ [[0.8, 0.4], [0.3, 0.9]]
    return np.pad(music, ((0, length - len(music)), (0, 0))).astype(np.float32)


@pytest.mark.parametrize("has_main", [False, True])
def test_a_desks_pair_for_jingles_becomes_the_music(has_main):
    plan, parts = podcast(3)
    hosts, music = mixed(parts, 45), jingle(parts.shape[1])
    main = (hosts.sum(axis=1, keepdims=True) + music)[:, : 2 * has_main] / 2
    result = run(np.c_[main, hosts, music])
    assert sdr(result, np.pad(parts, ((0, 0), (0, 0), (2 * has_main, 0)))).min() > 24
    assert turn_error(result, plan) < 0.03
    np.testing.assert_array_equal(result.music, music)


def test_a_stacked_jingle_is_written_as_it_came_and_has_its_own_track(bss):
    hosts = mixed(podcast(2)[1], 45)[: 20 * RATE]
    for name, audio in ("anna", hosts[:, 0]), ("ben", hosts[:, 1]), ("intro", jingle(5 * RATE)):
        bss.write(f"ep/{name}.wav", audio, RATE)
    options = "-c", "adaptive", "--export", "reaper", "--export", "otio"
    (report,) = bss.json("separate", "--stack", "ep", *options)
    assert sorted(source["label"] for source in report["sources"]) == ["anna", "ben"]
    assert report["music"] == {"file": "music.wav", "channels": [3, 4]}
    np.testing.assert_array_equal(bss.read("separated/ep/music.wav"), jingle(20 * RATE))
    assert 'FILE "music.wav"' in Path("separated/ep/project.rpp").read_text()
    assert "music.wav" in json.dumps(json.loads(Path("separated/ep/timeline.otio").read_text()))
    bss("revise", "separated/ep", "--name", "1=Cy", "-o", "again")
    np.testing.assert_array_equal(bss.read("again/music.wav"), jingle(20 * RATE))


def test_one_microphone_beside_music_is_kept_as_it_is():
    host = mixed(podcast(2)[1], 45)[: 15 * RATE, :1]
    result = run(np.c_[host, jingle(len(host))])
    assert result.plan["route"] == "one-microphone"
    np.testing.assert_allclose(result.sources, host, atol=1e-6)


def test_a_player_whose_microphone_hears_the_host_is_not_played_in():
    host = mixed(podcast(2)[1], 45)[: 15 * RATE, 0]
    audio = np.c_[host, 0.05 * tune(15, 220) + 0.03 * np.roll(host, 90)]
    found = prepare(in_memory(audio, RATE), Request(load_recipe("adaptive"))).history.layout
    assert (found.rooms, found.with_role("music")) == (((0, 1),), [])


def test_digital_silence_changes_nothing_but_the_times(tmp_path):
    plan = in_turn(*[(k % 3, seat(20 + 110 * (k % 3))) for k in range(6)])
    audio, cut, size = mixed(talk(plan, table(3)), 35), 138 * RATE // 10, 14 * RATE
    plain, result = run(audio), run(np.insert(audio, [cut] * size, 0, axis=0))
    assert not result.sources[cut : cut + size].any()
    assert error_db(np.delete(result.sources, slice(cut, cut + size), 0), plain.sources) < -40
    later = [(who, a + 14 * (a > 13.8), b + 14 * (a > 13.8)) for who, a, b, _ in plan]
    assert turn_error(result, later) < 0.03
    assert_survives_storing(result, tmp_path)


def test_capsules_at_one_point_give_everyone_at_the_first():
    plan = in_turn(*[(k % 3, seat((-70, 0, 65)[k % 3], distance=0.8)) for k in range(6)])
    # A figure of eight is the difference of two near microphones, summed over time above 50 Hz.
    heard = talk(plan, np.r_[[[0, 0]], 0.005 * around(np.array([90, 270, 0, 180]))])
    differences = (heard[..., 1::2] - heard[..., 2::2]) * 343 / (0.01 * RATE)
    parts = np.concatenate([heard[..., :1], lfilter([1], [1, -0.98], differences, 1)], axis=2)
    result = run(mixed(parts, 40))
    assert (result.microphones, result.separator["close_microphones"]) == ([1, 1, 1], False)
    assert sdr(result, parts).min() > 20


def test_hiss_is_one_source_at_most():
    assert len(run(np.random.default_rng(0).normal(0, 0.1, (6 * RATE, 4))).microphones) == 1


def test_a_caller_whose_sound_changes_once_stays_one_person():
    """The call is followed by a recording in a room, so each channel gets a new position."""
    from tests.layout.test_rooms import room

    call = mixed([dry(PLAN)], 55)
    result = separate(np.r_[call / call.std(), room("close")[:, ::-1] / room("close").std()], RATE)
    assert sorted(result.microphones) == [1, 2]

"""Which route `adaptive` takes: one recording for each, and every real recording."""

import json

import numpy as np
import pytest
import soundfile as sf

from bss_cli import separate
from tests.conversation.test_desks import faders, podcast
from tests.pipeline.test_bleed import band
from tests.synthetic import at_once, mixed, swaying
from tests.talk import RATE, in_turn, seat, table, talk, turn_error

A, B = seat(20), seat(130)
DIALOGUE = in_turn(*[(0, A), (1, B)] * 2)
RESTLESS = in_turn((0, A), (0, seat(60)), (0, seat(100)))
QUARREL = [*in_turn((0, A), (1, B), seconds=5), (0, 11.5, 41, A), (1, 11.5, 41, B)]
WALK = [(0, k / 4, (k + 1) / 4, seat(-80 + 8 * abs(k % 32 - 16))) for k in range(64)]


def run(parts, snr_db=35, **options):
    return separate(mixed(parts, snr_db), RATE, "adaptive", **options)


def run_with_faders():
    audio = mixed(podcast(3)[1], 45)[: 25 * RATE]
    return separate(audio * faders(audio), RATE, "adaptive")


TAKE_TURNS, MOVE = "the talkers take turns", "the sources move, so that fixed filters leak"
ROUTES = {
    "multitrack": (
        lambda: separate(mixed(band(0, 1, 2))[:80_000], 8000, "adaptive"),
        ("each microphone has its own source", 3, None),
    ),
    "riding-gains": (run_with_faders, (TAKE_TURNS, 3, podcast(3)[0][:7])),
    "given-turns": (
        lambda: run(talk(DIALOGUE, table(2)), turns=[turn[:3] for turn in DIALOGUE]),
        ("the turns were given", 2, DIALOGUE),
    ),
    "turns": (lambda: run(talk(DIALOGUE, table(2))), (TAKE_TURNS, 2, DIALOGUE)),
    "still-overlap": (
        lambda: run(talk(QUARREL, table(3))),
        ("the sources sound at once, and keep still", 2, QUARREL),
    ),
    "one-at-a-time": (lambda: run(talk(RESTLESS, table(2))), (TAKE_TURNS, 1, RESTLESS)),
    "own-channels": (
        lambda: run(at_once(2, 2)[:, :, :1] * np.eye(2)[:, None], 60),
        ("the sources have channels of their own", 2, None),
    ),
    "noise": (
        lambda: run(at_once(2, 4), 5),
        ("there is much noise, and spare microphones to reduce it", 2, None),
    ),
    "crowd": (
        lambda: run(at_once(3, 2), 40),
        ("more sources sound at once than there are microphones", 3, None),
    ),
    "one-source": (lambda: run(at_once(1, 2), 30), ("there is one source", 1, None)),
    "swaying": (lambda: run(swaying(), 40), (MOVE, 2, None)),
    "moving": (lambda: run(talk([*WALK, (1, 0, 16, seat(150))], table(4))), (MOVE, 2, None)),
    "still": (
        lambda: run(at_once(2, 2), 40),
        ("the sources sound at once, and there are enough microphones", 2, None),
    ),
}


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_is_taken_with_the_right_count_and_turns(route):
    separated, (reason, count, turns) = ROUTES[route]
    result = separated()
    assert (result.separator["reason"], len(result.microphones)) == (reason, count)
    assert turns is None or turn_error(result, turns) < 0.05


NOISE = "there is much noise, and spare microphones to reduce it"
REAL = {
    "call-1": (TAKE_TURNS, 0.02),
    "call-2": (TAKE_TURNS, 0.02),
    "call-3": (TAKE_TURNS, 0.02),
    "once-respeaker1": (NOISE, None),
    "once-respeaker2": ("the sources sound at once, and there are enough microphones", None),
    "once-respeaker3": (NOISE, None),
    "planted-ami": (TAKE_TURNS, 0.08),
    "planted-games": (TAKE_TURNS, 0.15),
    "talk-ami": (TAKE_TURNS, 0.12),
    "talk-games": (TAKE_TURNS, 0.08),
}


@pytest.mark.parametrize("name", REAL)
def test_real_recordings_keep_their_route_count_and_turns(shared, name):
    truth = json.loads((shared / "real" / name / "scene.json").read_text())
    result = separate(*sf.read(shared / "real" / name / "mix.flac"), "adaptive")
    reason, most_error = REAL[name]
    assert (result.separator["reason"], len(result.microphones)) == (reason, truth["sources"])
    assert most_error is None or turn_error(result, truth["turns"]) < most_error

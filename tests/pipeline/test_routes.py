"""Which route `adaptive` takes: one recording for each, and every real recording."""

import json

import numpy as np
import pytest
import soundfile as sf

from bss_cli import separate
from bss_cli.core.dsp.blocks import gather
from bss_cli.core.separator import outputs
from bss_cli.engines.model import separator_for
from bss_cli.result.model_file import read_model, write_model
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


ROUTES = {
    "multitrack": (lambda: separate(mixed(band(0, 1, 2))[:80_000], 8000, "adaptive"), 3, None),
    "riding-gains": (run_with_faders, 3, podcast(3)[0][:7]),
    "given-turns": (
        lambda: run(talk(DIALOGUE, table(2)), turns=[turn[:3] for turn in DIALOGUE]),
        2,
        DIALOGUE,
    ),
    "turns": (lambda: run(talk(DIALOGUE, table(2))), 2, DIALOGUE),
    "still-overlap": (lambda: run(talk(QUARREL, table(3))), 2, QUARREL),
    "one-at-a-time": (lambda: run(talk(RESTLESS, table(2))), 1, RESTLESS),
    "own-channels": (
        lambda: run(at_once(2, 2)[:, :, :1] * (np.eye(2) + 0.03)[:, None], 60),
        2,
        None,
    ),
    "one-microphone": (lambda: run(at_once(2, 2)[:, :, :1] * np.eye(2)[:, None], 60), 2, None),
    "noise": (lambda: run(at_once(2, 4), 5), 2, None),
    "crowd": (lambda: run(at_once(3, 2), 40), 3, None),
    "one-source": (lambda: run(at_once(1, 2), 30), 1, None),
    "swaying": (lambda: run(swaying(), 40), 2, None),
    "moving": (lambda: run(talk([*WALK, (1, 0, 16, seat(150))], table(4))), 2, None),
    "still": (lambda: run(at_once(2, 2), 40), 2, None),
}


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_is_taken_and_its_model_survives_storing(route, tmp_path):
    separated, count, turns = ROUTES[route]
    result = separated()
    assert (result.plan["route"], len(result.microphones)) == (route, count)
    assert turns is None or turn_error(result, turns) < 0.05
    assert json.loads(json.dumps(result.plan, allow_nan=False)) == result.plan
    assert not [notice for notice in result.warnings if notice.code.startswith("audit")]
    assert_survives_storing(result, tmp_path)


def assert_survives_storing(result, folder):
    if model := getattr(result._separator, "model", None):
        report = result._result.model_copy(update={"files": {"model.npz": 0}})
        write_model(folder, model, report.request)
        again = separator_for(read_model(folder, report), result._mixture)
        np.testing.assert_array_equal(gather(outputs(again, again.mixture)), result.sources)


REAL = {
    "call-1": ("one-microphone", 0.02),
    "call-2": ("one-microphone", 0.02),
    "call-3": ("one-microphone", 0.02),
    "once-respeaker1": ("noise", None),
    "once-respeaker2": ("still", None),
    "once-respeaker3": ("noise", None),
    "planted-ami": ("turns", 0.08),
    "planted-games": ("turns", 0.15),
    "talk-ami": ("turns", 0.12),
    "talk-games": ("turns", 0.08),
}


@pytest.mark.parametrize("name", REAL)
def test_real_recordings_keep_their_route_count_and_turns(shared, name):
    truth = json.loads((shared / "real" / name / "scene.json").read_text())
    result = separate(*sf.read(shared / "real" / name / "mix.flac"), "adaptive")
    route, most_error = REAL[name]
    assert (result.plan["route"], len(result.microphones)) == (route, truth["sources"])
    assert most_error is None or turn_error(result, truth["turns"]) < most_error

"""What desks and wireless kits do to close microphones leaves the tracks clean."""

from functools import cache

import numpy as np
import pytest
import soundfile as sf
from scipy.signal import lfilter

from bss_cli import load_recipe, separate
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.layout.prepare import prepare
from bss_cli.recipe.request import Request
from tests.synthetic import error_db, mixed
from tests.talk import RATE, around, sdr, seat, talk, tune, turn_error

ANGLES = np.array([20, 130, 250])
SEATS = [seat(degrees, distance=0.68) for degrees in ANGLES]


@cache
def podcast(count):
    """The plan, and its images: turns of 4.5 s, each of which overlaps the last by a second."""
    plan = [(k % count, 0.5 + 3.5 * k, 5 + 3.5 * k, SEATS[k % count]) for k in range(12)]
    return plan, talk(plan, 0.5 * around(ANGLES[:count]))


def run(audio):
    return separate(audio, RATE, "adaptive")


def track_at(result, microphone):
    return result.sources[:, result.microphones.index(microphone + 1)]


def smoothed(values, seconds):
    pole = np.exp(-1 / (seconds * RATE))
    return lfilter([1 - pole], [1, -pole], values, axis=0)


def automatic_gain(audio):
    level = np.sqrt(smoothed(audio**2, 0.4) + 1e-12)
    return smoothed(np.minimum(np.quantile(level, 0.85, axis=0) / level, 5), 0.05)


def gate(audio):
    return smoothed(np.where(smoothed(audio**2, 0.15) > 0.3 * audio.var(axis=0), 1, 0.1), 0.03)


def faders(audio):
    moves = np.random.default_rng(0).uniform(-12, 6, (audio.shape[1], 14))
    times = np.linspace(0, 13, len(audio))
    return 10 ** (np.transpose([np.interp(times, range(14), own) for own in moves]) / 20)


@pytest.mark.parametrize("riding", [automatic_gain, gate, faders])
def test_riding_gains_are_followed_and_stay_in_each_track(riding):
    plan, parts = podcast(3)
    gains = riding(audio := mixed(parts, 45))
    result = run(audio * gains)
    assert sdr(result, parts * gains).min() > 22
    assert turn_error(result, plan) < 0.05
    assert min(result.separator["gain_riding_db"]) > 5


def test_steady_gains_are_left_alone():
    result = run(mixed(podcast(3)[1], 45) * [1, 0.3, 2])
    assert (result.warnings, "gain_riding_db" in result.separator) == ([], False)


@pytest.mark.parametrize(("count", "least"), [(3, 24), (2, 17)])
def test_a_muted_person_stays_out_of_the_other_tracks_and_in_their_own(count, least):
    plan, parts = podcast(count)
    audio, gap = mixed(parts, 45), slice(20 * RATE, 38 * RATE)
    audio[gap, -1] = 0
    result = run(audio)
    assert f"channel {count} has no sound from 20.00 to 38.00 s" in result.warnings[0].message
    assert sorted(result.microphones) == list(range(1, count + 1))
    assert turn_error(result, plan) < 0.2
    for m in range(count - 1):
        assert error_db(track_at(result, m), parts[m, :, m]) < -least
    alone = next(round(t[1] + 1.7) * RATE for t in plan if t[0] == count - 1 and t[1] > 20)
    words, own = slice(alone, alone + RATE), track_at(result, count - 1)
    assert min(error_db(own[words], parts[-1, words, m]) for m in range(count - 1)) < -10


def test_a_track_keeps_its_microphones_slip_and_gain_step(bss):
    parts = podcast(2)[1].copy()
    parts[:, 20 * RATE :, 1] = np.roll(parts[:, 20 * RATE :, 1], -80, axis=1)
    parts[:, 31 * RATE :, 0] *= 2
    bss.write(
        "mix.wav", mixed(podcast(2)[1], 45) - podcast(2)[1].sum(axis=0) + parts.sum(axis=0), RATE
    )
    for k, image in enumerate(parts):
        bss.write(f"refs/image{k}.wav", image, RATE)
    (report,) = bss.json("separate", "mix.wav", "-c", "adaptive", "--refs", "refs")
    slips = report["input"]["repairs"][0]
    assert (slips["kind"], slips["given_back"], slips["steps"][0][1]) == ("slips", True, -0.005)
    for source, entry in zip(bss.sources().T, report["sources"], strict=True):
        m = entry["microphone"] - 1
        assert error_db(source, parts[m, :, m]) < -24
    assert min(report["sir"]["output_db"]) > 24
    assert bss.json("eval", "separated/mix", "--refs", "refs")[0]["sir"] == report["sir"]


def test_a_guest_who_only_speaks_over_someone_gets_a_track():
    plan = [*podcast(2)[0], (2, 9, 10.4, SEATS[2])]
    parts = talk(plan, 0.5 * around(ANGLES))
    assert sdr(run(mixed(parts, 45)), parts).min() > 12


def test_a_jingle_on_every_channel_is_no_turn_and_is_kept_in_the_rest():
    plan, parts = podcast(2)
    plan = [(who, start + 5, end + 5, place) for who, start, end, place in plan]
    parts = np.pad(parts, ((0, 0), (5 * RATE, 0), (0, 0)))
    jingle = np.pad(0.03 * tune(9, 220), (0, parts.shape[1] - 9 * RATE))
    result = run(mixed(parts, 45) + jingle[:, None])
    assert turn_error(result, plan) < 0.03
    assert sdr(result, parts).min() > 18
    assert error_db(result.rest[: 8 * RATE], jingle[: 8 * RATE]) < -10


@pytest.mark.parametrize("name", ["talk-ami", "talk-games", "planted-games", "call-2"])
def test_no_part_of_a_sound_real_recording_is_repaired(shared, name):
    audio, rate = sf.read(shared / "real" / name / "mix.flac")
    for start, end in ((0, None), (0, 25 * rate), (30 * rate, 42 * rate)):
        assert (
            prepare(in_memory(audio[start:end], rate), Request(load_recipe("auto"))).history.repairs
            == []
        )

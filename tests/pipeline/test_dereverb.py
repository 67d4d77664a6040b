"""`--dereverb`: WPE against nara_wpe, its filters, and what it leaves alone."""

from functools import cache

import numpy as np
import pytest
from nara_wpe.wpe import wpe_v6
from scipy.signal import fftconvolve

from bss_cli import separate
from bss_cli.core.dsp import fir
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.methods import dereverberation, prediction
from tests import synthetic
from tests.synthetic import RATE, convolved, error_db, mixed, si_sdr, talker


@cache
def hall(sources, microphones=3):
    """The images in a room with an RT60 of 0.7 s, and their first 50 ms."""
    random, time = np.random.default_rng(0), np.arange(RATE * 7 // 10)[:, None] / RATE
    whole, early = [], []
    for angle in synthetic.angles(sources):
        room = 0.05 * random.standard_normal((len(time), microphones)) * 10 ** (-3 * time / 0.7)
        direct = synthetic.response(random, angle, microphones, spacing=0.08, echo=0)
        room[:20] = 0
        room[: len(direct)] += direct
        voice = 0.02 * talker(random, 12)[:, None]
        whole.append(fftconvolve(voice, room, axes=0)[: len(voice)])
        early.append(fftconvolve(voice, room * (time < 0.05), axes=0)[: len(voice)])
    return np.array(whole), np.array(early)


def test_wpe_equals_nara_wpe():
    spectrogram = stft(mixed(hall(1)[0], 30), Framing(512, 128))[20:60].astype(complex)
    _, late = prediction.wpe(spectrogram, spectrogram, 5, 3, lambda powers: 1 / powers)
    theirs = [wpe_v6(one, 5, prediction.DELAY, iterations=3) for one in spectrogram]
    assert error_db(np.abs(spectrogram - late), np.abs(theirs)) < -45


def test_two_sets_of_filters_in_a_row_equal_their_cascade():
    random = np.random.default_rng(0)
    first, second = random.standard_normal((3, 2, 50)), random.standard_normal((1, 3, 16))
    audio = np.pad(random.standard_normal((500, 2)), ((50, 50), (0, 0)))
    expected = convolved(second, convolved(first, audio))
    assert error_db(convolved(fir.cascade(first, second, 1000), audio), expected) < -100


@pytest.mark.parametrize("recipe", ["auto", "gl3lo", "cacgmm", "adaptive"])
def test_late_reverberation_goes_with_any_recipe(recipe):
    whole, early = hall(2)
    plain, dry = (
        si_sdr(separate(mixed(whole), RATE, recipe, sources=2, dereverb=on).sources, early)
        for on in (False, True)
    )
    assert dry > plain + 3


def test_it_is_part_of_the_filters_and_of_the_rest(bss):
    audio = bss.scene(parts=hall(1)[0])
    (report,) = bss.json("separate", "mix.wav", "-c", "adaptive", "--dereverb")
    assert report["recipe"]["dereverb"] and report["separator"]["dereverb"]["applied"]
    assert error_db(convolved(bss.filters(), audio), bss.sources()) < -80
    assert si_sdr(bss.sources(), hall(1)[1]) > si_sdr(audio[:, :1], hall(1)[1]) + 5
    rest = bss.read("separated/mix/rest.wav")
    assert error_db(rest, audio[:, 0] - hall(1)[1][0, :, 0]) < -3  # the late reverberation


def test_a_dry_recording_is_left_as_it_is():
    audio = mixed(synthetic.images())
    plain, asked = (separate(audio, RATE, "gl3lo", dereverb=on) for on in (False, True))
    assert asked.separator["dereverb"]["applied"] is False
    np.testing.assert_array_equal(asked.sources, plain.sources)


def test_a_held_note_in_a_hall_is_not_cancelled():
    audio = mixed(hall(1)[0])
    note = 0.02 * np.sin(2 * np.pi * 1000 / RATE * np.arange(len(audio)))[:, None] * [1, 0.9, 0.8]
    filters, _ = dereverberation.learn_dereverberation(np.float32(audio + note), RATE)
    assert convolved(filters, note)[:, 0].std() > 0.1 * note[:, 0].std()

"""The default recipe on untidy scenes, and its warnings."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from bss_cli import load_recipe, separate
from bss_cli.methods.overlap import measure_overlap, output_magnitudes, point_weights
from tests import synthetic
from tests.synthetic import error_db, heard, mixed, response, si_sdr, talker

SECONDS = 6


def untidy(kind):
    random = np.random.default_rng(5)
    rate = {"44.1 kHz": 44_100, "48 kHz": 48_000}.get(kind, 8000)
    first, second = (talker(random, SECONDS, rate) for _ in range(2))
    left, right, moved = (response(random, angle, 2, rate, 0.1) for angle in (40, 130, 115))
    time = np.arange(len(first)) / rate
    if kind == "turns":
        first, second = first * (time % 3 < 1.5), second * (time % 3 >= 1.5)
    elif kind == "steady noise":
        second = lfilter([1], [1, -0.9], random.standard_normal(len(time)))
    elif kind == "panned":
        left, right = np.array([[0.9, 0.3]]), np.array([[0.4, 0.8]])
    elif kind == "one position":
        right = left
    parts = [heard(first, left), heard(second, right)]
    if kind == "quiet":
        parts[1] *= 10 ** (-15 / 20)
    elif kind == "shift":
        parts[1] = np.where(time[:, None] < SECONDS / 2, parts[1], heard(second, moved))
    return np.array(parts[:1] if kind == "solo" else parts), rate


@pytest.mark.parametrize("treble_db", [-60, -24, 0])
def test_at_a_high_rate_the_treble_is_separated_as_far_as_it_matters(treble_db):
    random, rate, parts = np.random.default_rng(0), 48_000, []
    low, high = (
        butter(10, hz, kind, fs=rate, output="sos") for hz, kind in ((5000, "low"), (9000, "high"))
    )
    for angle in (40, 130):
        voice = talker(random, 5, rate)
        bands = [band / band.std() for band in (sosfilt(low, voice), sosfilt(high, voice))]
        voice = bands[0] + bands[1] * 10 ** (treble_db / 20)
        parts.append(heard(voice, response(random, angle, 2, rate, 0.1)))
    result = separate(mixed(parts, 90), rate, "auto")
    assert si_sdr(result.sources, parts) > 20
    assert error_db(result.sources.sum(axis=1), np.sum(parts, axis=0)[:, 0]) < -45
    if treble_db > -60:
        order = np.abs(np.array(parts)[:, :, 0] @ result.sources).argmax(axis=1)
        ours, true = (
            sosfilt(high, one, axis=0)
            for one in (result.sources[:, order], np.array(parts)[:, :, 0].T)
        )
        assert error_db(ours, true) < -12


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    "kind", ["quiet", "turns", "shift", "steady noise", "panned", "44.1 kHz", "48 kHz"]
)
def test_never_much_worse_than_gl3lo_and_no_false_alarm(kind):
    parts, rate = untidy(kind)
    auto, plain = (separate(mixed(parts), rate, name) for name in ("auto", "gl3lo"))
    assert si_sdr(auto.sources, parts) > max(6, si_sdr(plain.sources, parts) - 1)
    assert codes(auto) == []


@pytest.mark.parametrize("snr_db", [60, 30])
def test_a_lone_talker_comes_out_whole(snr_db):
    parts, rate = untidy("solo")
    result = separate(mixed(parts, snr_db), rate, "auto")
    assert error_db(result.sources[:, 0], parts[0, :, 0]) < -20
    assert set(codes(result)) & {"one-position", "faint-output"}


def test_two_talkers_at_one_position_are_reported_and_left_together():
    parts, rate = untidy("one position")
    result = separate(mixed(parts), rate, "auto")
    assert codes(result) == ["one-position", "try-adaptive"]
    assert error_db(result.sources[:, 0], mixed(parts)[:, 0]) < -25


def test_the_blind_measure_is_that_of_the_outputs_as_they_are_written():
    parts, rate = untidy("one position")
    audio = mixed(parts)
    for recipe in ("auto", {"scaling": "speech-shaped"}):
        result = separate(audio, rate, recipe)
        magnitudes = output_magnitudes(result.sources, rate)
        written = measure_overlap(magnitudes, point_weights(audio[:, 0], rate)).value
        assert result.overlap == pytest.approx(written, rel=0.01)


def test_each_likely_cause_is_named():
    audio = mixed(synthetic.images())
    twins = audio[:, [0, 0]] + np.random.default_rng(0).normal(0, 1e-4, audio.shape)
    assert "too-short" in codes(separate(audio[:8000], 8000, "auto"))
    assert codes(separate(twins, 8000, "auto")) == ["similar-channels"]
    hasty = load_recipe("natural-gradient", ["ica.iterations=2"])
    assert "not-converged" in codes(separate(audio, 8000, hasty))


@pytest.mark.parametrize("combine", ["blend", "best"])
def test_any_recipe_can_choose_its_frame_and_reports_the_choice(bss, combine):
    bss.scene()
    settings = ["--set", "stft.frame_ms=auto", "--set", f"stft.combine={combine}"]
    (result,) = bss.json("separate", "mix.wav", "-c", "gl3lo", *settings)
    candidates = result["stft"]["candidates"]
    assert [candidate["frame_ms"] for candidate in candidates] == [125, 250, 500]
    assert sum(candidate["share"] for candidate in candidates) == pytest.approx(1, abs=1e-3)
    best = min(candidates, key=lambda candidate: candidate["overlap"])
    assert best == max(candidates, key=lambda candidate: candidate["share"])
    assert si_sdr(bss.sources(), synthetic.images()) > 10
    assert "sir" not in result


@pytest.mark.parametrize("is_reverberant", [False, True])
def test_a_shorter_frame_is_tried_only_where_a_longer_one_gains_nothing(bss, is_reverberant):
    random = np.random.default_rng(0)
    dry = synthetic.images(seconds=13)
    decay = np.exp(-np.arange(3200) / 600)[:, None]
    rooms = [random.standard_normal((3200, 2)) * decay * 0.05 for _ in dry]
    wet = [one + heard(one[:, 0], room) for one, room in zip(dry, rooms, strict=True)]
    bss.scene(parts=np.array(wet) if is_reverberant else dry)
    stft = bss.json("separate", "mix.wav")[0]["stft"]
    shortest = min(one["frame"] for one in stft["candidates"])
    assert (shortest == stft["frame"]) == is_reverberant

"""What recorders do to a recording: each kind is found with its right amount, and mended."""

from functools import cache

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import ShortTimeFFT, fftconvolve, resample_poly

from bss_cli import load_recipe, separate
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.layout.excerpt import choose_spans
from bss_cli.layout.faults import swaps
from bss_cli.layout.prepare import prepare
from bss_cli.layout.survey import survey
from bss_cli.recipe.request import Request
from tests import synthetic
from tests.synthetic import RATE, conversation, error_db, mixed, si_sdr, talker


def parts(microphones=2, seconds=12):
    """Two talkers at once in a room, without the treble that resampling would lose."""
    return _parts(microphones, seconds)


@cache
def _parts(microphones, seconds):
    images = conversation(((0, 0, seconds), (1, 0, seconds)), microphones)
    return resample_poly(resample_poly(images, 3, 4, axis=1), 4, 3, axis=1)[:, : seconds * RATE]


def on_another_clock(audio, channels, late=0.0, ppm=0.0):
    fine = resample_poly(audio[:, channels], 8, 1)
    times = (np.arange(len(audio)) - late * RATE) / (1 + ppm * 1e-6)
    changed = audio.copy()
    spline = CubicSpline(np.arange(len(fine)) / 8, fine, extrapolate=False)
    changed[:, channels] = np.nan_to_num(spline(times))
    return changed


def prepared(audio, *settings):
    return prepare(in_memory(audio, RATE), Request(load_recipe("gl3lo", settings)))


def amounts(result):
    return {(r.channel + 1, r.kind): r.amount for r in result.history.repairs if r.kind != "gap"}


def codes(result):
    return [notice.code for notice in result.channels.notices]


def warnings(audio):
    return {notice.code: notice.message for notice in prepared(audio).channels.notices}


@pytest.mark.parametrize(
    "audio",
    [
        lambda: mixed(parts(4), 30),
        lambda: mixed(conversation(close=True, microphones=3)),
        lambda: mixed(synthetic.swaying()),
        lambda: on_another_clock(mixed(parts()), [1], late=0.005),
    ],
    ids=["still", "close microphones", "swaying", "1.7 m apart"],
)
def test_a_sound_recording_is_left_alone(audio):
    result = prepared(audio())
    assert (result.history.repairs, result.channels.notices) == ([], [])


@pytest.mark.parametrize(
    ("channels", "late", "ppm"),
    [([1], 0.4, 0), ([2], -2.5, 0), ([1], 0.015, 0), ([1], 0, 200), ([1, 2], 0.25, -120)],
)
def test_another_clock_is_measured(channels, late, ppm):
    result = prepared(on_another_clock(mixed(parts(3)), channels, late, ppm))
    expected = {(c + 1, "delay"): pytest.approx(late, abs=6e-4) for c in channels if late}
    expected |= {(c + 1, "drift"): pytest.approx(ppm, abs=1.5) for c in channels if ppm}
    assert amounts(result) == expected
    assert ("repaired-delay" in codes(result)) == bool(late)
    assert ("repaired-drift" in codes(result)) == bool(ppm)


def test_a_late_reference_moves_the_others_together():
    found = amounts(prepared(on_another_clock(mixed(parts(3)), [0], late=0.3)))
    assert found[2, "delay"] == found[3, "delay"] == pytest.approx(-0.3, abs=6e-4)


@pytest.mark.parametrize("recipe", ["gl3lo", "cacgmm"])
def test_sources_are_on_the_reference_timeline_unless_repair_is_off(recipe):
    audio, common = on_another_clock(mixed(parts()), [1], 0.4, 80), slice(0, 11 * RATE)
    clean, mended, left = (
        si_sdr(separate(one, RATE, load_recipe(recipe, sets)).sources[common], parts()[:, common])
        for one, sets in [(mixed(parts()), []), (audio, []), (audio, ["repair=false"])]
    )
    assert mended > clean - 2 > left + 3


def test_an_offset_is_subtracted():
    audio = mixed(parts())
    result = prepared(audio + np.array([0, -0.3]))
    assert amounts(result) == {(2, "offset"): pytest.approx(-0.3, abs=1e-3)}
    assert codes(result) == ["dc-offset"]
    sources = [separate(one, RATE, "gl3lo").sources for one in (audio + np.array([0, -0.3]), audio)]
    assert error_db(*sources) < -35


def test_bursts_are_filled_in_from_the_other_channels():
    clean, random = mixed(parts(3)), np.random.default_rng(0)
    audio, starts = clean.copy(), [10, 20_000, 65_500, len(clean) - 200]
    for start in starts:
        audio[start : start + 64, 2] = random.uniform(-2, 2, 64)
    result = prepared(audio)
    assert [(one.channel, one.kind, one.amount) for one in result.history.repairs] == [
        (2, "bursts", 4)
    ]
    assert codes(result) == ["repaired-bursts"]
    holes = np.add.outer(starts, np.arange(64))
    assert error_db(gather(result.recording)[holes, 2], clean[holes, 2]) < -2  # silence gives 0


@pytest.mark.parametrize("place", [0, 4])
def test_a_processed_channel_is_left_out(place):
    raw, transform = mixed(parts(4), 30), ShortTimeFFT.from_window("hann", RATE, 256, 128)
    spectra = transform.stft(raw.mean(axis=1))
    spectra *= abs(spectra) ** 2 / (abs(spectra) ** 2 + 3 * np.median(abs(spectra) ** 2))
    spectra /= np.sqrt(abs(spectra).mean(axis=0) + 0.1 * abs(spectra).mean())
    voice = np.roll(transform.istft(spectra, k1=len(raw)), 40)
    result = separate(np.insert(raw, place, voice, axis=1), RATE, "gl3lo", sources=2)
    assert [(one.channel, one.kind) for one in result.repairs] == [(place + 1, "processed")]
    assert "repaired-processed" in [warning.code for warning in result.warnings]
    assert error_db(result.sources, separate(raw, RATE, "gl3lo", sources=2).sources) < -60


@pytest.mark.parametrize("recipe", ["gl3lo", "adaptive"])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]], ids=["microphone first", "track first"])
def test_a_loopback_is_cancelled_and_its_track_is_unharmed(recipe, order):
    near, far = parts()[:, :, 0]
    echo = fftconvolve(far, np.r_[np.zeros(RATE * 3 // 10), 0.5, 0, 0, 0.2])[: len(far)]
    result = separate(np.c_[near + echo, far][:, order], RATE, recipe, sources=2)
    assert [(one.channel, one.kind) for one in result.repairs] == [(order[1] + 1, "loopback")]
    by_channel = result.sources[:, np.argsort(result.microphones)][:, order]
    assert error_db(by_channel[:, 0], near) < -20
    assert error_db(by_channel[:, 1], far) < -25


@pytest.mark.parametrize("recipe", ["auto", "gl3lo", "fastmnmf", "cacgmm"])
def test_a_source_that_is_lost_at_the_reference_comes_from_its_own_microphone(recipe):
    voices = parts()[:, :, 0].T
    result = separate(voices @ [[1, 0.06], [0.06, 1]], RATE, recipe)
    assert sorted(result.microphones) == [1, 2]
    assert "source-moved" in [warning.code for warning in result.warnings]
    least = 30 if result.filters is not None else 12
    assert error_db(result.sources[:, np.argsort(result.microphones)], voices) < -least


def test_neither_a_gain_nor_a_given_reference_moves_a_source(bss):
    assert separate(mixed(parts()) * [0.1, 1], RATE, "gl3lo").microphones == [1, 1]
    bss.write("mix.wav", parts()[:, :, 0].T @ [[1, 0.06], [0.06, 1]])
    command = ["separate", "mix.wav", "-c", "gl3lo"]
    (moved,) = bss.json(*command)
    assert moved["format_version"] == 2
    assert load_recipe(moved["recipe"]).microphone_rule == "unless lost"
    command += ["--set", "reference_microphone=1"]
    assert "different result" in bss(*command, status=1).stderr
    (pinned,) = bss.json(*command, "--overwrite")
    assert [source["microphone"] for source in pinned["sources"]] == [1, 1]


def test_fixed_filters_give_each_source_at_its_nearest_microphone():
    images = parts() * np.array([[1, 0.5], [0.5, 1]])[:, None]
    result = separate(mixed(images), RATE, load_recipe("auto", ["reference_microphone=nearest"]))
    by_channel = result.sources[:, np.argsort(result.microphones)]
    assert error_db(by_channel, np.c_[images[0, :, 0], images[1, :, 1]]) < -15


def test_the_excerpt_holds_a_brief_talker():
    images = parts(seconds=100).copy()
    images[1, : 41 * RATE] = images[1, 44 * RATE :] = 0
    recording = in_memory(mixed(images), RATE)
    spans = choose_spans(recording, survey(recording), [0, 1], 20 * RATE)
    assert any(start <= 41 * RATE and stop >= 44 * RATE for start, stop in spans)
    assert np.diff(spans).sum() <= 20 * RATE


def later(audio, seconds, change):
    return np.r_[audio[: round(seconds * RATE)], change(audio[round(seconds * RATE) :])]


def dropped(samples):
    return lambda audio: np.c_[audio[:, 0], np.roll(audio[:, 1], -samples), audio[:, 2]]


BREAKS = {
    "swap 1 2": ("channels-swapped", 1, 2, lambda after: after[:, [1, 0, 2]]),
    "swap 2 3": ("channels-swapped", 2, 3, lambda after: after[:, [0, 2, 1]]),
    "gain": ("gain-change", 3, 6.02, lambda after: after * [1, 1, 2]),
    "reference's gain": ("gain-change", 1, -6.02, lambda after: after * [0.5, 1, 1]),
    "dropped": ("dropped-samples", 2, -0.008, dropped(64)),
    "repeated": ("dropped-samples", 2, 0.002, dropped(-16)),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_a_break_is_measured_mended_and_named(fault):
    code, channel, size, change = BREAKS[fault]
    clean = mixed(parts(3), 30)
    result = prepared(later(clean, 7, change))
    (repair,), (notice,) = result.history.repairs, result.channels.notices
    sample, found = repair.steps[0] if repair.steps else (repair.spans[0][0], repair.amount)
    assert (notice.code, repair.channel + 1) == (code, channel)
    assert found == pytest.approx(size, rel=0.05)
    assert sample / RATE == pytest.approx(7, abs=0.02)
    away = np.r_[: round(6.8 * RATE), round(7.2 * RATE) : round(11.9 * RATE)]
    assert error_db(gather(result.recording)[away], clean[away]) < -30


def test_many_slips_are_mended_also_past_the_length_of_a_frame():
    clean = audio = mixed(conversation(close=True, microphones=3), 40)
    for seconds in range(3, 30, 3):
        audio = later(audio, seconds, dropped(160))
    (repair,) = prepared(audio).history.repairs
    samples, lags = np.transpose(repair.steps)
    np.testing.assert_allclose(lags, -0.02 * np.arange(1, 10), atol=2e-4)
    np.testing.assert_allclose(samples / RATE, range(3, 30, 3), atol=0.6)
    assert error_db(gather(prepared(audio).recording)[:, 1], clean[:, 1]) < -8


def test_channels_that_swap_and_swap_back():
    audio = mixed(conversation(close=True, microphones=3), 40)
    for seconds in (8, 21):
        audio = later(audio, seconds, lambda after: after[:, [1, 0, 2]])
    (repair,) = prepared(audio).history.repairs
    np.testing.assert_allclose(np.divide(repair.spans, RATE), [[8, 21]], atol=0.15)


def test_a_swap_within_a_vowel_is_found_to_the_sample():
    audio, sample = mixed(synthetic.swaying()), 130_000
    sample += int(np.abs(np.diff(audio[sample : sample + 16_000])).argmax())
    audio[sample:] = audio[sample:, ::-1]
    recording = in_memory(audio, 16_000)
    assert swaps._refine_position(recording, [0, 1], sample + 1500) == sample


@pytest.mark.parametrize("hiss", [0, 1e-3], ids=["muted", "unplugged"])
def test_a_gap_is_found_to_ten_milliseconds_and_filled(hiss):
    clean = mixed(parts(3), 50)
    audio, gap = clean.copy(), slice(34_567, 61_234)
    audio[gap, 1] = np.random.default_rng(0).normal(0, hiss, gap.stop - gap.start)
    result = prepared(audio)
    (repair,) = result.history.repairs
    np.testing.assert_allclose(repair.spans, [[gap.start, gap.stop]], atol=RATE / 100)
    assert codes(result) == ["repaired-gap"]
    assert "channel 2 has no sound from 4.3" in result.channels.notices[0].message
    assert error_db(gather(result.recording)[gap, 1], clean[gap, 1]) < -10


def test_the_silence_of_a_party_to_a_call_is_no_gap():
    assert prepared(conversation(microphones=1)[..., 0].T[:, :2]).history.repairs == []


def test_a_click_that_the_other_microphones_hear_is_no_burst():
    random, images = np.random.default_rng(0), parts().copy()
    audio, click = mixed(images * np.array([[1, 0.1], [0.1, 1]])[:, None]), random.normal(size=48)
    audio[40_000:40_048, 0] += 0.6 * click
    assert [one.kind for one in prepared(audio).history.repairs] == ["bursts"]
    audio[40_030:40_078, 1] += 0.09 * click
    assert prepared(audio).history.repairs == []


def test_apply_repeats_a_mended_break(bss):
    audio = later(later(mixed(parts(3), 30), 7, dropped(64)), 4, lambda after: after * [1, 1, 2])
    (report,) = bss.json("separate", bss.write("mix.wav", audio), "-c", "gl3lo", "-n", 2)
    assert [one["kind"] for one in report["input"]["repairs"]] == ["slips", "gain"]
    bss("apply", "separated/mix", "mix.wav", "-o", "again")
    np.testing.assert_array_equal(bss.sources("again/mix"), bss.sources())
    assert si_sdr(bss.sources(), parts(3)) > 15


def test_apply_repeats_the_repairs_on_the_same_input_only(bss):
    audio = on_another_clock(mixed(parts()), [1], 0.2, 60) + np.array([0.3, 0])
    bss.write("mix.wav", audio)
    (report,) = bss.json("separate", "mix.wav", "-c", "gl3lo")
    assert report["format_version"] == 2
    assert {one["kind"] for one in report["input"]["repairs"]} == {
        "offset",
        "drift",
        "delay",
        "gap",
    }
    (again,) = bss.json("apply", "separated/mix", "mix.wav", "-o", "again")
    assert again["input"]["repairs"] == report["input"]["repairs"]
    np.testing.assert_array_equal(bss.sources("again/mix"), bss.sources())
    bss.write("other.wav", audio[::-1])
    assert bss.json("apply", "separated/mix", "other.wav")[0]["input"]["repairs"] == []


def test_references_that_share_the_fault_are_scored_in_step(bss):
    bss.scene(parts=[on_another_clock(image, [1], 0.2) for image in parts()])
    (report,) = bss.json("separate", "mix.wav", "-c", "gl3lo", "--refs", "refs")
    assert report["sir"]["mean_improvement_db"] > 10
    assert bss.json("eval", "separated/mix", "--refs", "refs")[0]["sir"] == report["sir"]


def test_talkers_without_any_room_are_no_slips():
    random, length = np.random.default_rng(0), 20 * 16_000
    turns = np.arange(length) // 48_000 % 2 == np.arange(2)[:, None]
    spectra = np.fft.rfft([talker(random, 20, 16_000) * own for own in turns])
    delays = random.uniform(0, 48, (2, 1, 16))
    waves = np.exp(-2j * np.pi * np.fft.rfftfreq(length)[:, None] * delays)
    audio = mixed(0.05 * np.fft.irfft(spectra[..., None] * waves, axis=1), 80)
    assert prepare(in_memory(audio, 16_000), Request(load_recipe("auto"))).history.repairs == []


@pytest.mark.parametrize("fault", ["gap", "bursts"])
def test_a_long_fault_in_one_of_two_microphones_is_mended_although_nobody_pauses(fault):
    random = np.random.default_rng(0)
    clean = mixed(parts(seconds=10), 40)
    clean += 0.5 * clean.std() * random.normal(size=len(clean))[:, None] * [1, 0.8]
    audio, own = clean.copy(), slice(4 * RATE, round(5.5 * RATE))
    audio[own, 1] = (fault == "bursts") * 3 * np.abs(clean).max() * random.uniform(-1, 1, 12_000)
    (repair,) = prepared(audio).history.repairs
    assert (repair.channel, repair.kind) == (1, fault)
    np.testing.assert_allclose(repair.spans, [[own.start, own.stop]], atol=RATE / 100)


@pytest.mark.parametrize("noise", [0, 0.08], ids=["a noise gate", "hiss that masks the bleed"])
def test_a_microphone_that_never_hears_the_other_talker_has_no_gaps(noise):
    images = conversation(close=True)[:2]
    audio, is_open = mixed(images, 60), np.convolve(images[0, :, 0] != 0, np.ones(800), "same") > 0
    hiss = noise * audio[:, 0].std() * np.random.default_rng(0).normal(size=len(audio))
    audio[:, 0] = (
        (images[0, :, 0] + 0.1 * images[1, :, 0] + hiss)
        if noise
        else audio[:, 0] * (is_open & (np.abs(images[0, :, 0]) > 1e-7))
    )
    assert [one for one in prepared(audio).history.repairs if one.kind == "gap"] == []

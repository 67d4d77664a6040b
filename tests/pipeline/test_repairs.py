"""What recorders do to a recording: each kind is found with its right amount, and mended."""

from functools import cache

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import ShortTimeFFT, fftconvolve, resample_poly

from bss_cli import load_recipe, separate
from bss_cli.dsp.blocks import gather, in_memory
from bss_cli.pipeline.prepare import prepare
from bss_cli.preparation.excerpt import choose_spans
from bss_cli.preparation.survey import survey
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
    return prepare(in_memory(audio, RATE), load_recipe("gl3lo", settings), None, None)


def amounts(audio):
    return {(r.channel, r.kind): r.amount for r in prepared(audio).repairs if r.kind != "gap"}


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
    assert (result.repairs, result.channels.notices) == ([], [])


@pytest.mark.parametrize(
    ("channels", "late", "ppm"),
    [([1], 0.4, 0), ([2], -2.5, 0), ([1], 0.015, 0), ([1], 0, 200), ([1, 2], 0.25, -120)],
)
def test_another_clock_is_measured(channels, late, ppm):
    found = amounts(on_another_clock(mixed(parts(3)), channels, late, ppm))
    expected = {(c + 1, "delay"): pytest.approx(late, abs=6e-4) for c in channels if late}
    expected |= {(c + 1, "drift"): pytest.approx(ppm, abs=1.5) for c in channels if ppm}
    assert found == expected


def test_a_late_reference_moves_the_others_together():
    found = amounts(on_another_clock(mixed(parts(3)), [0], late=0.3))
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
    assert amounts(audio + np.array([0, -0.3])) == {(2, "offset"): pytest.approx(-0.3, abs=1e-3)}
    sources = [separate(one, RATE, "gl3lo").sources for one in (audio + np.array([0, -0.3]), audio)]
    assert error_db(*sources) < -35


def test_bursts_are_filled_in_from_the_other_channels():
    clean, random = mixed(parts(3)), np.random.default_rng(0)
    audio, starts = clean.copy(), [10, 20_000, 65_500, len(clean) - 200]
    for start in starts:
        audio[start : start + 64, 2] = random.uniform(-2, 2, 64)
    result = prepared(audio)
    assert [(one.channel, one.kind, one.amount) for one in result.repairs] == [(3, "bursts", 4)]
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


@pytest.mark.parametrize(
    ("code", "words", "change"),
    [
        ("channels-swapped", "channels 1 and 2", lambda after: after[:, [1, 0, 2]]),
        ("channels-swapped", "channels 2 and 3", lambda after: after[:, [0, 2, 1]]),
        ("gain-change", "channel 3 changes by +6 dB", lambda after: after * [1, 1, 2]),
        ("dropped-samples", "channel 2 drops or repeats 8.0 ms", lambda after: dropped(after, 64)),
        ("dropped-samples", "channel 2 drops or repeats over", lambda after: dropped(after, 3000)),
    ],
)
def test_what_cannot_be_mended_is_named_with_its_channel_and_time(code, words, change):
    audio = mixed(parts(3), 30)
    audio[7 * RATE :] = change(audio[7 * RATE :])
    ((found, message),) = warnings(audio).items()
    assert (found, words in message) == (code, True), message
    assert float(message.split("about ")[1].split()[0]) == pytest.approx(7, abs=0.5)


def dropped(audio, samples):
    return np.c_[audio[:, 0], np.roll(audio[:, 1], -samples), audio[:, 2]]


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


def test_stacked_recorders_may_differ_in_start_end_clock_and_rate(bss):
    images = parts(seconds=150)
    audio = on_another_clock(mixed(images), [1], ppm=150)
    bss.write("a.wav", audio[20 * RATE :, 0])
    bss.write("b.wav", resample_poly(audio[: 140 * RATE, 1], 3, 2), RATE * 3 // 2)
    (report,) = bss.json("separate", "--stack", "a.wav", "b.wav", "-c", "gl3lo")
    found = {one["kind"]: one["amount"] for one in report["input"]["repairs"]}
    assert found["drift"] == pytest.approx(150, abs=0.1)
    assert found["delay"] == pytest.approx(20.003, abs=1e-3)
    sources = bss.sources("separated/a")
    assert len(sources) == 130 * RATE
    for start in (0, 110):
        ours, theirs = (slice(t * RATE, (t + 9) * RATE) for t in (start, start + 20))
        assert si_sdr(sources[ours], images[:, theirs]) > 12
    assert np.abs(sources[121 * RATE :]).max() < 1e-6


def test_stacked_files_without_common_time_are_refused(bss):
    random = np.random.default_rng(0)
    for name, seconds in (("a.wav", 12), ("b.wav", 8), ("c.wav", 12)):
        bss.write(name, 0.05 * talker(random, seconds))
    assert "no common time" in bss("separate", "--stack", "a.wav", "b.wav", status=1).stderr
    (report,) = bss.json("separate", "--stack", "a.wav", "c.wav", "-c", "gl3lo")
    assert "no-common-time" in [warning["code"] for warning in report["warnings"]]

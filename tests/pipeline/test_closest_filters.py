"""The fixed filters of a separation that varies with time."""

import json
from pathlib import Path

import numpy as np
import soundfile as sf

import bss_cli
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.methods.regression import closest_filters
from tests.synthetic import RATE, conversation, convolved, error_db, mixed, si_sdr

PARTS = conversation(microphones=3)


def test_the_regression_recovers_known_filters_and_skips_unused_channels():
    random = np.random.default_rng(0)
    audio, truth = random.normal(size=(20 * RATE, 3)), random.normal(size=(2, 3, 41))
    truth[:, 1] = 0
    tracks, turns = convolved(truth, audio), [np.array([[0, 20.0]])] * 2
    taps = closest_filters(in_memory(audio, RATE), [0, 2], in_memory(tracks, RATE), turns)
    assert not taps[:, 1].any()
    assert error_db(convolved(taps, audio), tracks) < -40


def test_a_guest_with_one_sentence_in_a_long_recording_is_not_missed():
    host, guest = np.random.default_rng(0).normal(size=(2, 600 * RATE))
    guest[: 301 * RATE] = guest[304 * RATE :] = 0
    audio, tracks = np.c_[host + guest, host - guest], np.c_[host, guest]
    turns = [np.array([[0, 600.0]]), np.array([[301, 304.0]])]
    taps = closest_filters(in_memory(audio, RATE), [0, 1], in_memory(tracks, RATE), turns)
    sentence = slice(299 * RATE, 306 * RATE)
    assert error_db(convolved(taps, audio[sentence])[:, 1], guest[sentence]) < -30


def test_they_are_as_good_as_those_of_auto(tmp_path):
    result = bss_cli.separate(audio := mixed(PARTS, 30), RATE)
    assert not result.filters_are_exact
    approximated = bss_cli.apply_filters(result, audio, RATE)
    auto = bss_cli.separate(audio, RATE, "auto")
    assert auto.filters_are_exact
    assert si_sdr(approximated, PARTS) > si_sdr(auto.sources, PARTS) - 1

    result.save(tmp_path / "result")
    loaded = bss_cli.load_result(tmp_path / "result")
    assert not loaded.filters_are_exact
    np.testing.assert_array_equal(loaded.filters, result.filters)


def test_every_command_that_takes_filters_takes_them(bss):
    audio = bss.scene(parts=PARTS)
    (report,) = bss.json("separate", "mix.wav", "--export", "npz", "--export", "text")
    assert (report["filters"]["exact"], report["warnings"]) == (False, [])
    assert json.loads(sf.SoundFile("separated/mix/filters.wav").comment)["exact"] is False
    text = np.loadtxt("separated/mix/filter-source2-mic3.txt")
    np.testing.assert_allclose(text, bss.filters()[1, 2], atol=1e-8)

    expected = convolved(bss.filters(), audio)
    assert error_db(expected, bss.sources()) < -15
    bss.write("other.wav", audio[:RATE])
    for number, name in enumerate(["", "filters.wav", "filters.npz"]):
        log = bss("apply", Path("separated/mix", name), "mix.wav", "other.wav", "-o", number).stderr
        assert log.count("only approximate") == 1
        assert error_db(bss.sources(f"{number}/mix"), expected) < -80
    with open("mix.wav", "rb") as source, open("live.wav", "wb") as sink:
        live = bss.start("live", "--filters", "separated/mix", stdin=source, stdout=sink)
        assert "only approximate" in live.communicate()[1]
    assert error_db(bss.read("live.wav"), expected) < -80


def test_scores_use_the_model_and_revisions_keep_filters(bss):
    audio = bss.scene(parts=PARTS)
    (report,) = bss.json("separate", "mix.wav", "--refs", "refs")
    (scores,) = bss.json("eval", "separated/mix", "--refs", "refs")
    np.testing.assert_allclose(scores["sir"]["output_db"], report["sir"]["output_db"], atol=0.01)

    bss("revise", "separated/mix", "--merge", "1,2", "-o", "merged")
    turns = Path("separated/mix/turns.rttm").read_text().splitlines()
    turns[0] = turns[0].replace("source1", "source2")
    Path("edited.rttm").write_text("\n".join(turns))
    bss("revise", "separated/mix", "--turns", "edited.rttm", "-o", "moved")
    for folder, most_db in ("merged", -15), ("moved", -5):
        assert bss.report(folder)["filters"]["exact"] is False
        assert error_db(convolved(bss.filters(folder), audio), bss.sources(folder)) < most_db

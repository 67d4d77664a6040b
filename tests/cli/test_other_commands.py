from pathlib import Path

import numpy as np
import pytest

from tests.synthetic import convolved, error_db


@pytest.fixture
def separated(bss):
    audio = bss.scene()
    bss("separate", "mix.wav", "-c", "gl3lo", "--export", "npz", "--export", "text")
    return audio


@pytest.mark.parametrize("filters", ["filters.wav", "filters.npz", ""])
def test_apply_on_the_original_gives_the_original_sources(bss, separated, filters):
    bss("apply", f"separated/mix/{filters}", "mix.wav", "-o", "again")
    np.testing.assert_array_equal(bss.sources("again/mix"), bss.sources())


def test_apply_streams_over_other_recordings_however_short(bss, separated):
    bss("apply", "separated/mix", bss.write("next.wav", separated[:77]))
    assert error_db(bss.sources("separated/next"), convolved(bss.filters(), separated[:77])) < -80


def test_the_exports_hold_the_same_taps(bss, separated):
    np.testing.assert_array_equal(np.load("separated/mix/filters.npz")["filters"], bss.filters())
    text = np.loadtxt("separated/mix/filter-source2-mic1.txt", np.float32)
    np.testing.assert_array_equal(text, bss.filters()[1, 0])


def test_apply_refuses_what_does_not_fit(bss, separated):
    filters = Path("separated/mix/filters.wav")
    fast, wide = (
        bss.write("fast.wav", separated, 16_000),
        bss.write("wide.wav", separated[:, [0] * 3]),
    )
    assert "16000 Hz, but the filters are for 8000" in bss("apply", filters, fast, status=1).stderr
    assert "3 channels, but the filters are for 2" in bss("apply", filters, wide, status=1).stderr
    assert "not a filter file" in bss("apply", "mix.wav", wide, status=1).stderr
    assert "where the filters are" in bss("apply", filters, "mix.wav", status=2).stderr
    data = filters.read_bytes()
    filters.write_bytes(data.replace(b'"format_version": 1', b'"format_version": 9'))
    assert "Upgrade" in bss("apply", filters, wide, status=1).stderr
    filters.write_bytes(data[:-999])
    assert "cut short" in bss("apply", filters, wide, status=1).stderr


def test_compare_ranks_by_sdr_and_matches_the_sources(bss):
    bss.scene()
    Path("worse.yaml").write_text("permutation: none")
    recipes = ["-c", "worse.yaml", "-c", "auto", "-c", "auxiva"]
    (result,) = bss.json("compare", "mix.wav", *recipes, "--refs", "refs")
    assert result["ranked_by"] == "sdr_improvement_db"
    best, second, worst = result["results"]
    assert (best["name"], worst["name"]) == ("auto", "worse")
    talkers = [
        [entry["estimate_for_reference"].index(number) for number in entry["matched_sources"]]
        for entry in (best, second)
    ]
    assert talkers[0] == talkers[1]


def test_compare_without_references_says_that_it_is_blind_and_survives_a_failure(bss):
    bss.scene()
    Path("long.yaml").write_text("stft: {frame_ms: 9000}")
    output = bss(
        "compare", "mix.wav", "-c", "long.yaml", "-c", "gl1", "-c", "auto", status=1
    ).stdout
    assert output.index("auto") < output.index("gl1") < output.index("long")
    assert "blind overlap" in output
    assert "not an SIR" in output


def test_the_demo_can_be_a_conversation(bss):
    assert "turns.rttm" in bss("demo", "--conversation").stdout
    report = bss.report("bss-demo/separated/mix")
    assert (report["separator"]["kind"], len(report["turns"])) == ("conversation", 6)
    assert report["sir"]["mean_improvement_db"] > 15


def test_demo_separates_its_example_and_can_run_again(bss):
    for _ in range(2):
        output = bss("demo", "-o", "here").stdout
    gain = bss.report("here/separated/mix")["sir"]["mean_improvement_db"]
    assert gain > 20
    assert f"SIR improvement: {gain:.1f} dB" in output
    bss.write("mine/mix.wav", np.zeros(9))
    assert "not written by bss" in bss("demo", "-o", "mine", status=1).stderr

from pathlib import Path

import numpy as np
import pytest

from tests import synthetic

PARTS = synthetic.images()
TRUTH = PARTS[:, :, 0]
ESTIMATES = (TRUTH + 0.1 * TRUTH[::-1] + np.random.default_rng(0).normal(0, 1e-3, TRUTH.shape))[
    ::-1
]


def scored(bss, estimates, references=TRUTH, *options):
    for folder, signals in (("theirs", estimates), ("mono", references)):
        for number, signal in enumerate(signals):
            bss.write(f"{folder}/{number}.wav", signal)
    bss("eval", "theirs", "--refs", "mono", *options)  # the table copes with the same cases
    return bss.json("eval", "theirs", "--refs", "mono", *options)[0]


def test_a_result_folder_scores_as_its_report_says(bss):
    bss.scene()
    (report,) = bss.json("separate", "mix.wav", "-c", "gl3lo", "--refs", "refs")
    (scores,) = bss.json("eval", "separated/mix", "--refs", "refs")
    for key in ("sir", "bss_eval", "alignment", "estimate_for_reference"):
        assert scores[key] == report[key]
    assert (
        f"{scores['sir']['mean_improvement_db']:.1f}"
        in bss("eval", "separated/mix", "--refs", "refs").stdout
    )

    bss.write("mix.wav", PARTS[0])
    (scores,) = bss.json("eval", "separated/mix", "--refs", "refs")
    assert scores["bss_eval"]["sdr_improvement_db"] == [None, None]


def test_another_tools_files_are_matched_to_the_references(bss):
    scores = scored(bss, ESTIMATES, TRUTH, "--mix", bss.write("mix.wav", PARTS.sum(axis=0)))
    assert scores["estimate_for_reference"] == [2, 1]
    np.testing.assert_allclose(scores["bss_eval"]["sir_db"], 20, atol=0.2)
    np.testing.assert_allclose(scores["bss_eval"]["sir_improvement_db"], 20, atol=0.5)
    assert scores["sir"] is None
    assert "filters" in scores["null_reasons"]["sir"]
    files = ["--refs", "mono/0.wav", "--refs", "mono/1.wav"]
    (joined,) = bss.json("eval", bss.write("both.wav", ESTIMATES.T), *files)
    assert joined["bss_eval"]["sdr_db"] == scores["bss_eval"]["sdr_db"]


@pytest.mark.parametrize("lag", [-3000, -1, 0, 7, 2048])
def test_a_constant_lag_and_another_length_are_handled_and_told(bss, lag):
    shifted = np.pad(ESTIMATES, ((0, 0), (max(lag, 0), 50)))[:, max(-lag, 0) :]
    scores = scored(bss, shifted)
    assert scores["lag_samples"] == lag
    assert len(scores["notes"]) == 1 + bool(lag)
    np.testing.assert_allclose(scores["bss_eval"]["si_sdr_db"], 19.8, atol=0.6)


def test_a_silent_reference_nulls_its_own_figures_alone(bss):
    scores = scored(bss, ESTIMATES, [TRUTH[0], 0 * TRUTH[0], TRUTH[1]])
    assert [value is None for value in scores["bss_eval"]["sdr_db"]] == [False, True, False]
    assert "silent" in scores["null_reasons"]["reference 2"]


def test_a_single_reference_has_an_sdr_but_no_sir(bss):
    scores = scored(bss, ESTIMATES, TRUTH[:1])
    assert scores["bss_eval"]["sdr_db"] == [pytest.approx(19.9, abs=0.3)]
    assert scores["bss_eval"]["sir_db"] == [None]
    assert "single" in scores["null_reasons"]["sir_db"]


def test_perfect_and_silent_estimates_stay_strict_json(bss):
    scores = scored(bss, [TRUTH[0], 0 * TRUTH[1]])
    assert scores["bss_eval"]["sdr_db"][0] > 100
    assert scores["bss_eval"]["sdr_db"][1] is None
    assert "silent" in scores["null_reasons"]["reference 2"]


def test_files_that_cannot_belong_together_are_named(bss):
    bss.scene()
    Path("empty").mkdir()
    fast, short = bss.write("fast.wav", TRUTH[0], 16_000), bss.write("short.wav", TRUTH[0, :999])
    message = bss("eval", fast, "--refs", "refs", status=1).stderr
    assert all(word in message for word in ("fast.wav", "16000", "image1.wav", "8000"))
    assert "999 to 32000" in bss("eval", short, "--refs", "refs", status=1).stderr
    assert "no audio files" in bss("eval", "mix.wav", "--refs", "empty", status=1).stderr

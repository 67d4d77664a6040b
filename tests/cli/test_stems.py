"""`bss eval` on other tools' files: stereo stems, a mixture among them, lags and silence."""

import warnings

import numpy as np
import pytest
from mir_eval.separation import bss_eval_images

from bss_cli import evaluate
from tests import synthetic
from tests.synthetic import RATE

STEMS = synthetic.images(3, 2, seconds=2).astype(float)
NOISE = 0.003 * np.random.default_rng(0).standard_normal(STEMS.shape)
STEMS += np.roll(NOISE, 1, axis=0)[:, ::-1]  # mir_eval fails on channels that short filters relate


def write(bss, folder, signals):
    for number, signal in enumerate(signals):
        bss.write(f"{folder}/{number}.wav", signal)


def scores(bss, estimates, references, *options):
    write(bss, "theirs", estimates), write(bss, "refs", references)
    return bss.json("eval", "theirs", "--refs", "refs", *options)[0]


def test_stereo_stems_are_scored_as_images_as_mir_eval_does(bss):
    estimates = (STEMS * [1, 0.8] + 0.1 * np.roll(STEMS, 1, axis=0) + NOISE)[[2, 0, 1]]
    found = scores(bss, estimates, STEMS, "--html")
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        # Its search for the order would score all nine pairs, which is slow.
        order = np.array([1, 2, 0])
        *expected, _ = bss_eval_images(STEMS, estimates[order], compute_permutation=False)
    assert found["bss_eval_variant"] == "images"
    assert found["estimate_for_reference"] == list(order + 1)
    ours = [found["bss_eval"][f"{name}_db"] for name in ("sdr", "isr", "sir", "sar")]
    np.testing.assert_allclose(ours, expected, atol=0.01)
    assert evaluate(estimates, STEMS, RATE)["bss_eval"]["sdr_db"] == pytest.approx(
        ours[0], abs=0.01
    )
    assert "whole images" in bss("eval", "theirs", "--refs", "refs").stdout


def test_an_error_in_the_right_channel_of_panned_stems_counts(bss):
    stems = STEMS[:, :, :1] * np.array([[1, 1], [1, 0.5], [0, 1]])[:, None]
    found = scores(bss, stems + NOISE * [0, 1], stems)["bss_eval"]
    expected = 10 * np.log10((stems**2).sum(axis=(1, 2)) / (NOISE[..., 1] ** 2).sum(axis=1))
    np.testing.assert_allclose(found["sdr_db"], expected, atol=0.01)
    np.testing.assert_allclose(found["sar_db"], expected, atol=1.5)


def test_a_reference_that_is_the_sum_of_the_others_is_the_mixture(bss):
    bss.write("refs/mixture.wav", STEMS.sum(axis=0) + NOISE[0] / 3)
    found = scores(bss, STEMS + NOISE, STEMS)
    assert len(found["references"]) == 3
    assert "mixture.wav is the sum" in found["notes"][0]
    assert found["bss_eval"]["mean_sdr_improvement_db"] > 20
    (report,) = bss.json("separate", "refs/mixture.wav", "-c", "gl1", "--refs", "refs")
    assert len(report["references"]) == 3
    assert (
        len(evaluate(STEMS + NOISE, [*STEMS, STEMS.sum(axis=0)], RATE)["bss_eval"]["sdr_db"]) == 3
    )


@pytest.mark.parametrize("lags", [(0, 900, 0), (-40, 0, 700), (3, 0, 0)])
def test_each_estimate_may_have_a_lag_of_its_own(bss, lags):
    estimates = [np.roll(one[:, 0], lag) for one, lag in zip(STEMS + NOISE, lags, strict=True)]
    found = scores(bss, estimates, STEMS[:, :, 0])
    assert found["estimate_lag_samples"] == list(lags)
    assert min(found["bss_eval"]["si_sdr_db"]) > 23
    assert len(found["notes"]) == np.count_nonzero(lags)


def test_a_silent_estimate_does_not_raise_the_mean(bss):
    found = scores(bss, (STEMS + NOISE)[:, :, 0] * [[1], [0], [1]], STEMS[:, :, 0])
    assert found["bss_eval"]["mean_sdr_db"] is None
    assert "No means" in bss("eval", "theirs", "--refs", "refs").stdout


def test_the_columns_of_an_array_are_estimates_even_against_one_stereo_reference():
    found = evaluate((STEMS + NOISE)[[1, 0], :, 0].T, STEMS[:1], RATE)
    assert (found["bss_eval_variant"], found["estimate_for_reference"]) == ("sources", [2])

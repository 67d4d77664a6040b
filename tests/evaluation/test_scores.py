import numpy as np
import pytest
from mir_eval.separation import bss_eval_sources
from scipy.signal import lfilter

from bss_cli import Filters, evaluate
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.evaluation.leakage import tarl
from bss_cli.evaluation.sir import score_separator
from tests import synthetic


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("sources", "seconds"), [(2, 9), (3, 2)])
def test_bss_eval_equals_mir_eval(sources, seconds):
    random = np.random.default_rng(0)
    truth = synthetic.images(sources, seconds=seconds)[:, :, 0]
    blend = np.roll(np.eye(sources), 1, axis=0) + random.uniform(0, 0.3, (sources, sources))
    estimates = lfilter([0.5, 1, -0.3], [1], blend @ truth) + random.normal(0, 0.003, truth.shape)
    *theirs, order = bss_eval_sources(truth.astype(float), estimates)
    ours = evaluate(estimates.T, truth, 8000)
    assert ours["estimate_for_reference"] == list(order + 1)
    for name, values in zip(("sdr_db", "sir_db", "sar_db"), theirs, strict=True):
        np.testing.assert_allclose(ours["bss_eval"][name], values, atol=0.01)


def test_si_sdr_and_improvements_of_a_known_leak():
    first, second = synthetic.images()[:, :, 0].astype(float)
    second -= first * (first @ second) / (first @ first)
    second *= first.std() / second.std()
    estimates = np.stack([3 * (first + 0.1 * second), second + 0.01 * first], axis=1)
    scores = evaluate(estimates, [first, second], 8000, mixture=first + second)["bss_eval"]
    np.testing.assert_allclose(scores["si_sdr_db"], [20, 40], atol=0.01)
    np.testing.assert_allclose(scores["si_sdr_improvement_db"], [20, 40], atol=0.01)


def panned_noise():
    """Two equally loud sources, each at its own microphone and a tenth as strong at the other."""
    dry = np.random.default_rng(0).standard_normal((2, 300_000))
    return [in_memory(np.outer(dry[k], np.roll([1, 0.1], k)), 8000) for k in range(2)]


def test_the_papers_sir_and_phams_measures_of_a_known_system():
    filters = np.zeros((2, 2, 64), np.float32)
    filters[:, :, 32] = [[1, -0.09], [0, 1]]
    sir, alignment = score_separator(
        Filters(filters, 8000), panned_noise(), [0, 1], microphones=[0, 0], dft_size=64
    )
    np.testing.assert_allclose(sir.input_db, [20, -20], atol=0.05)
    np.testing.assert_allclose(sir.output_db, [39.92, 20], atol=0.05)
    assert sir.mean_improvement_db == pytest.approx(29.96, abs=0.05)
    np.testing.assert_allclose(np.median(alignment.sir_db, axis=1), [39.9, 20], atol=0.2)
    np.testing.assert_allclose(alignment.separation_index, (0.01 * 0.1 / 0.991) ** 0.5, atol=1e-3)
    np.testing.assert_allclose(np.median(alignment.coherence, axis=1), [1, 0.99], atol=0.002)
    assert (alignment.misaligned_share, alignment.tarl_bins) == (0, 33)


def test_a_swapped_band_is_found_and_counted():
    demixing = np.array([np.eye(2)] * 129)
    demixing[96:] = np.eye(2)[::-1]
    filters = np.roll(np.fft.irfft(demixing.transpose(1, 2, 0)), 128, axis=2).astype(np.float32)
    _, alignment = score_separator(
        Filters(filters, 8000), panned_noise(), [0, 1], microphones=[0, 0], dft_size=256
    )
    assert alignment.misaligned_share == pytest.approx(33 / 129, abs=1e-4)
    assert alignment.misaligned_hz == [[2984.4, 4000]]
    assert alignment.tarl_bins == pytest.approx((96**2 + 33**2) / 129, abs=0.1)
    assert alignment.separation_index[-10] > 1


def test_tarl_is_the_mean_length_of_a_bins_run():
    assert tarl(np.array([[0, 1]] * 3 + [[1, 0]])) == (3 * 3 + 1) / 4

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bss_cli import load_recipe
from bss_cli.core.dsp.assignment import permute
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing
from bss_cli.methods import permutation
from bss_cli.methods.permutation.delays import repair_bands
from bss_cli.methods.permutation.matrices import Matrices
from tests import synthetic

VARIANTS = [
    *(name for name in permutation.METHODS if name != "none"),
    "{method: clustering, activity: envelope, centroids: 1, local: false}",
    "{method: clustering, cues: true}",
    "{method: doa-correlation, harmonics: false}",
    "{method: doa-correlation, activity: power-ratio, local: true}",
]


def perfectly_separated(sources, spacing=0.04, echo=0.02):
    """What an aligner may ask for, with the inverse of the true mixing as the demixing."""
    random = np.random.default_rng(0)
    responses = [
        synthetic.response(random, angle, sources, spacing=spacing, echo=echo)
        for angle in synthetic.angles(sources)
    ]
    parts = np.array([synthetic.heard(synthetic.talker(random, 8), taps) for taps in responses])
    mixture = whiten(parts.sum(axis=0), 8000, Framing(512, 128), sources)
    mixing = np.fft.rfft(responses, 512, axis=1).transpose(1, 2, 0)
    demixing = np.linalg.inv(mixing) @ mixture.dewhitening
    positions = np.outer(np.arange(sources), [spacing, 0, 0])
    return {"matrices": Matrices(mixture, demixing), "positions": positions, "images": parts}


def share_recovered(known, method, seed=0):
    random, true = np.random.default_rng(seed), known["matrices"]
    count, sources, _ = true.demixing.shape
    labels = random.permuted(np.tile(np.arange(sources), (count, 1)), axis=1)
    scales = synthetic.complex_noise(random, count, sources, 1)
    scrambled = Matrices(true.mixture, permute(true.demixing, labels) * scales)
    chosen = load_recipe({"array": {"positions_m": [0, 1]}}, [f"permutation={method}"]).permutation
    found = permutation.align(scrambled.activity, chosen, **known | {"matrices": scrambled})
    aligned = permute(labels, found)
    # Close microphones cannot tell sources apart in the lowest bins.
    return np.unique(aligned[count // 6 :], axis=0, return_counts=True)[1].max() / (
        count - count // 6
    )


@pytest.mark.parametrize("method", VARIANTS)
@pytest.mark.parametrize("sources", [2, 3])
def test_recovers_scrambled_permutations(method, sources):
    assert share_recovered(perfectly_separated(sources), method) > 0.97


def test_none_leaves_them_scrambled():
    assert share_recovered(perfectly_separated(2), "none") < 0.6


@settings(max_examples=10)
@given(sources=st.sampled_from([2, 4, 8]), seed=st.integers(0, 10_000))
def test_clustering_recovers_any_scramble_of_many_sources(sources, seed):
    assert share_recovered(perfectly_separated(sources, 0.2, 0.3), "clustering", seed) > 0.95


@pytest.mark.parametrize("method", ["doa", "doa-correlation"])
def test_correlation_takes_over_above_the_aliasing_limit(method):
    assert share_recovered(perfectly_separated(2, spacing=0.15), method) > 0.97


def test_delays_mend_a_swapped_band_that_activity_cannot_see():
    matrices = perfectly_separated(2)["matrices"]
    permutations = np.tile([0, 1], (257, 1))
    permutations[130:] = [1, 0]
    blind = np.zeros(matrices.activity.shape, np.float32)
    repaired = repair_bands(matrices.activity, matrices.mixing, blind, permutations)
    assert (repaired[20:] == repaired[20]).all()

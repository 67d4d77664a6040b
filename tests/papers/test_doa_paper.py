"""Each step of the DOA paper, on a case that fails without it."""

import numpy as np
import pytest

from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing
from bss_cli.methods.ica import natural_gradient
from tests import synthetic
from tests.papers.bins import BINS, bursts, drifting, everywhere, misaligned, plane_waves, twist

ANGLES = [50, 120]
WITHOUT_HARMONICS = "{method: doa-correlation, harmonics: false}"


def without_directions(*bands):
    """Plane waves, except in bins whose phase differences no direction explains."""
    mixing = plane_waves(ANGLES)
    for band in bands:
        mixing[band] = [[1, 1], [-1, -0.5]]
    return mixing


def test_a_step_of_the_natural_gradient_equals_the_learning_rule():
    mixture = whiten(synthetic.mixed(synthetic.images()), 8000, Framing(256, 64), 2)
    z = mixture.whitened[40].astype(complex)
    start = np.diag(1 / np.abs(z).mean(axis=1))  # the scale at which the rule's diagonal is zero
    y = start @ z
    expected = start + 0.1 * (np.eye(2) - np.exp(1j * np.angle(y)) @ adjoint(y) / len(z.T)) @ start
    found = natural_gradient.estimate(mixture, natural_gradient.Settings(iterations=1, step=0.1))
    np.testing.assert_allclose(found.demixing[40], expected, atol=1e-4)


@pytest.mark.parametrize("method", ["doa", "doa-correlation"])
def test_directions_align_bins_whose_envelopes_are_unrelated(method):
    envelopes = bursts(np.random.default_rng(0), BINS)
    assert misaligned(method, envelopes, plane_waves(ANGLES), ignore=[0]) == []


def test_c1_follows_neighbours_and_reaches_past_one_bad_bin():
    random = np.random.default_rng(0)
    envelopes = twist(random, drifting(random), 100)
    assert misaligned("neighbors", envelopes, ignore=[100]) == []
    assert len(misaligned("{method: neighbors, distance: 1}", envelopes)) > 90


def test_c2_bridges_a_gap_that_c1_cannot():
    random = np.random.default_rng(0)
    common, bridge = bursts(random, 2)
    envelopes, gap = everywhere(common), range(100, 110)
    envelopes[gap] = bridge
    envelopes[97:100] += 0.5 * bridge
    envelopes[110:113] += 0.5 * bridge[::-1]
    assert misaligned("cumulative", envelopes, ignore=gap) == []
    assert len(misaligned("neighbors", envelopes)) > 90


def test_c2_sums_bins_that_are_too_noisy_to_guide_alone():
    random = np.random.default_rng(0)
    envelopes = bursts(random) + 4 * bursts(random, BINS)
    assert len(misaligned("cumulative", envelopes)) < 4


def with_impossible_delay():
    """The first source seems to be at the second's angle, and the second at none."""
    mixing = plane_waves([120, 0])
    mixing[:, :, 1] **= 1.02
    return mixing


@pytest.mark.parametrize(
    "doubtful",
    [with_impossible_delay(), plane_waves([140, 30]), plane_waves([120, 50], gains=[1, 0.3])],
    ids=["a direction is missing", "far from the mean directions", "shallow nulls"],
)
def test_a_doubtful_direction_is_left_to_the_neighbours(doubtful):
    mixing, odd = plane_waves(ANGLES), range(96, 105, 2)
    mixing[odd] = doubtful[100]
    assert misaligned(WITHOUT_HARMONICS, drifting(np.random.default_rng(0)), mixing) == []


def test_a_sure_direction_is_never_overruled():
    envelopes = drifting(np.random.default_rng(0))
    envelopes[100] = envelopes[100, ::-1].copy()
    assert misaligned("doa-correlation", envelopes, plane_waves(ANGLES)) == []


@pytest.mark.parametrize("harmonic", [2, 3])
def test_harmonics_fix_a_low_band_that_its_neighbours_would_swap(harmonic):
    """All four steps: the harmonics have no direction either, and the lowest bins no harmonics."""
    random = np.random.default_rng(0)
    rest, note, rumble = bursts(random, 3)
    low, overtones = range(30), range(24 * harmonic - 1, 29 * harmonic + 2)
    envelopes = everywhere(rest)
    envelopes[:24] = rumble + 0.3 * note
    envelopes[:3] = 0.3 * rumble + bursts(random, 3)
    envelopes[24:30] = note + 0.4 * rest[::-1]
    envelopes[8:24] += 3 * drifting(random)[8:24]
    envelopes[92:] = bursts(random)  # so that only neighbours can fix the overtones
    envelopes[overtones] += 0.9 * note
    mixing = without_directions(low, overtones)
    assert misaligned(WITHOUT_HARMONICS, envelopes, mixing) == list(low)
    assert misaligned("doa-correlation", envelopes, mixing) == []

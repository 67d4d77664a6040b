import numpy as np
import pytest

from bss_cli import load_recipe, separate
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.methods.refinement.layout import Layout
from tests import synthetic


@pytest.mark.parametrize("lag", [0, 5, -17, 120])
def test_the_gradient_equals_finite_differences_of_the_likelihood(lag):
    random, layout = np.random.default_rng(0), Layout(8000, 3000, frame=64, span=256)
    own, other = random.standard_normal((2, 3000))
    precisions = random.uniform(0.1, 10, layout.frames(own).shape)
    late = np.roll(np.pad(other, 200), lag)[200:-200]

    def cost(tap):
        """Σ |Y|² / r over all bins of the DFT, with one tap of the other output taken out."""
        terms = np.abs(layout.frames(own - tap * late)) ** 2 * precisions
        return terms.sum() + terms[:, 1:-1].sum()

    weighted = layout.overlap_add(layout.frames(own) * precisions)
    gradient = irfft(layout.cross_spectra(weighted, layout.surroundings(other[None])), 512)[0]
    assert -2 * gradient[128 + lag] == pytest.approx((cost(1e-3) - cost(-1e-3)) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("span", [256, 101])
def test_filtering_in_blocks_equals_convolution(span):
    random, layout = np.random.default_rng(0), Layout(8000, 3000, frame=64, span=span)
    signals, filters = (random.standard_normal((2, size), np.float32) for size in (3000, span))
    expected = sum(map(np.convolve, signals, filters))[span // 2 :][:3000]
    found = layout.filtered(rfft(filters, 2 * span), layout.surroundings(signals))
    np.testing.assert_allclose(found[:3000], expected, atol=1e-3)


def test_polish_keeps_the_recipes_taper():
    """Hann halves the taps a quarter of the length from the middle; Tukey keeps them."""
    audio = synthetic.mixed(synthetic.images())

    def outer_level(taper):
        # Polish doubles the length, so taps this far out come from its corrections alone.
        taps = separate(
            audio, 8000, load_recipe({"polish": {"rounds": 1}, "stft": {"taper": taper}})
        )
        return taps.filters[:, :, 768:1024].std()

    assert outer_level("hann") < 0.3 * outer_level("tukey")

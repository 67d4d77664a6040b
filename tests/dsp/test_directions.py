import numpy as np
import pytest

from bss_cli import load_recipe, separate
from bss_cli.core.dsp.directions import aliasing_limit, bin_directions
from tests import synthetic


@pytest.mark.parametrize(
    ("positions", "angles"),
    [
        ([[0, 0, 0], [0.04, 0, 0]], [50, 120]),
        ([[0.08, 0, 0], [0.04, 0, 0], [0, 0, 0]], [20, 90, 170]),
        ([[0, 0.023, 0], [-0.02, -0.0115, 0], [0.02, -0.0115, 0]], [70, 245, 355]),
    ],
)
def test_closed_form_finds_plane_waves_below_the_aliasing_limit(positions, angles):
    positions, frequencies = np.array(positions), np.array([300.0, 4000, 5000])
    towards = np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    phases = 2 * np.pi * frequencies[:, None, None] * (positions[:, :2] @ towards) / 343
    found = bin_directions((2 - 1j) * np.exp(1j * phases), frequencies, positions)
    assert aliasing_limit(positions) == pytest.approx(343 / 0.08, rel=0.01)
    np.testing.assert_allclose(found[:2], [angles] * 2, atol=1e-6)
    assert np.isnan(found[2]).all()


def test_directions_follow_the_sources_order_with_any_aligner():
    random = np.random.default_rng(0)
    # Hardly any echo: the synthetic one differs at each microphone, as no real room's does.
    responses = [synthetic.response(random, angle, 2, echo=0.02) for angle in (35, 140)]
    quiet, loud = (synthetic.heard(synthetic.talker(random, 4), taps) for taps in responses)
    parts = [quiet / 2, loud]
    recipe = load_recipe("gl3lo", ["array.positions_m=[0, 0.04]"])
    found = separate(synthetic.mixed(parts), 8000, recipe).directions_deg
    np.testing.assert_allclose(found, [140, 35], atol=5)

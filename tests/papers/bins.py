"""Separated bins built by hand, so that a test can plant what only one step of a method sees."""

import numpy as np

from bss_cli import load_recipe
from bss_cli.core.dsp.assignment import permute
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.stft import Framing
from bss_cli.methods import permutation
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.permutation.matrices import Matrices

BINS, FRAMES, RATE = 257, 600, 8000
FREQUENCIES = np.linspace(0, RATE / 2, BINS)
POSITIONS = np.array([[0, 0, 0], [0.04, 0, 0]])


def bursts(random, *shape):
    """Envelopes (..., source, frame) of two sources, sparse and unrelated to any others."""
    return 1.0 * (random.random((*shape, 2, FRAMES)) < 0.1)


def everywhere(envelopes):
    return np.tile(envelopes, (BINS, 1, 1))


def drifting(random, width=12):
    """Envelopes (bin, source, frame) that are alike only within `width` bins of each other."""
    sums = np.cumsum(random.random((BINS + width, 2, FRAMES)) < 0.1 / width, axis=0)
    return 1.0 * (sums[width:] > sums[:-width])


def twist(random, envelopes, f):
    """Make bin f a false bridge: faintly like the bin below, and like the one above if swapped."""
    below, above = bursts(random, 2)
    envelopes[f] = below + above + 2 * bursts(random)
    envelopes[f - 1] += 0.5 * below
    envelopes[f + 1] += 0.5 * above[::-1]
    return envelopes


def plane_waves(angles, gains=(1, 1)):
    """The mixing (bin, microphone, source) of sources at these angles."""
    paths = np.outer(POSITIONS[:, 0], np.cos(np.radians(angles)))
    return np.exp(2j * np.pi * FREQUENCIES[:, None, None] * paths / 343) * np.c_[list(gains)]


def misaligned(method, envelopes, mixing=None, ignore=()):
    """Scramble the bins and align them; gives those that differ from the majority.

    Without a `mixing` the aligner gets activity alone, as it would from masks.
    """
    labels = np.random.default_rng(1).permuted(np.tile([0, 1], (BINS, 1)), axis=1)
    outputs = permute(envelopes, labels).astype(np.float32)
    activity = Activity(
        outputs.shape, lambda part: outputs[part].copy(), np.ones(BINS), FREQUENCIES
    )
    known = {}
    if mixing is not None:
        framing = Framing(2 * BINS - 2, BINS - 1)
        mixture = Mixture(None, RATE, framing, envelopes, np.linalg.pinv(mixing), mixing)
        known = {"matrices": Matrices(mixture, np.eye(2)[labels]), "positions": POSITIONS}
    settings = load_recipe(
        {"array": {"positions_m": [0, 1]}}, [f"permutation={method}"]
    ).permutation
    first = permute(labels, permutation.align(activity, settings, **known))[:, 0]
    return sorted(set(np.flatnonzero(first != np.median(first)).tolist()) - set(ignore))

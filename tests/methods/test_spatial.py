"""The spatial models' fast code against plain versions that read like their papers."""

import numpy as np
import pytest

from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.moments import pack
from bss_cli.methods.spatial import cacgmm, full_rank, scatter_kernel
from bss_cli.methods.spatial.covariances import normalized, unit_points
from bss_cli.methods.spatial.folded import banded_matrices, in_bands, unfolded
from bss_cli.methods.spatial.scatter_kernel import scatters
from tests.synthetic import complex_noise


def random_covariances(random, count, bins, size):
    roots = complex_noise(random, count, bins, size, size + 1)
    return normalized(roots @ adjoint(roots), 0.01)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_the_wiener_kernel_equals_the_textbook_filter(size):
    random, bins = np.random.default_rng(0), 700
    covariances = random_covariances(random, 4, bins, size)
    whitening = np.eye(size) + 0.1 * complex_noise(random, bins, size, size)
    model = full_rank.FullRank(
        whitening, np.linalg.inv(whitening), covariances, random.uniform(0.01, 0.1, bins)
    )
    x, priors = complex_noise(random, bins, size, 2), np.array([[0.5, 0, 0.5], [0, 0, 0]])
    gains = np.array([[1, 0, 0, 0.3], [0, 1, 2, 0]])
    other = complex_noise(random, bins, size, 2)
    spectra = (np.linalg.inv(whitening) @ np.stack([x, other])).transpose(0, 2, 3, 1)
    no_tone = np.zeros(2 * bins, np.float32), np.zeros((2, 2), int)
    outputs = full_rank.wiener_filter(model, gains, [1, 0]).apply(spectra, priors, *no_tone)

    for t, f in [(0, 0), (0, 699), (1, 7)]:
        point, spatial = x[f, :, t], covariances[:, f].astype(complex)
        distances = (point.conj() @ np.linalg.inv(spatial) @ point).real
        masks = priors[t] / (np.linalg.det(spatial).real * distances**size)[:-1]
        shares = (priors[t] + masks / (masks.sum() or 1)) / 2
        v = np.r_[shares * np.mean(abs(point) ** 2), model.noise_variance[f]]
        for _ in range(full_rank.ITERATIONS):
            p = np.linalg.inv(np.tensordot(v, spatial, 1))
            v[:-1] *= [
                (point.conj() @ p @ r @ p @ point / np.trace(p @ r)).real for r in spatial[:-1]
            ]
        p = np.linalg.inv(np.tensordot(v, spatial, 1))
        images = [np.linalg.inv(whitening[f]) @ np.tensordot(g * v, spatial, 1) @ p for g in gains]
        expected = np.array([point, other[f, :, t]]) @ np.transpose([images[0][1], images[1][0]])
        np.testing.assert_allclose(outputs[:, :, t, f], expected, atol=4e-3)


@pytest.mark.parametrize("checks_indices", [False, True])
def test_the_scatter_kernel_equals_the_plain_sum(monkeypatch, checks_indices):
    if checks_indices:
        monkeypatch.setattr(scatter_kernel, "_add", scatter_kernel._add.__wrapped__)
    random, bins = np.random.default_rng(0), 700
    spectra, whitening = complex_noise(random, 3, 7, bins), complex_noise(random, bins, 3, 3)
    floor, weights = random.random(bins), random.random((7, 2))
    sums = scatters(spectra.astype("F"), banded_matrices(whitening), in_bands(floor), weights)
    x = np.einsum("fij,jtf->fti", whitening, spectra)
    scales = 1 / (np.mean(abs(x) ** 2, axis=2) + floor[:, None])
    expected = np.einsum("tk,ft,fti,ftj->kfij", weights, scales, x, x.conj())
    np.testing.assert_allclose(
        unfolded(np.concatenate(sums, axis=3))[:, :bins], expected, atol=1e-4
    )


def test_an_earlier_estimate_keeps_a_trace_of_another_source_out_of_a_scatter():
    random, plain = np.random.default_rng(0), banded_matrices(np.tile(np.eye(2), (8, 1, 1)))
    spectra = complex_noise(random, 2, 200, 8) * np.array([1, 0.03])[:, None, None]
    spectra[:, :10] = spectra[::-1, :10].copy()
    given = spectra.astype("F"), plain, in_bands(np.zeros(8)) + 1e-9, np.ones((200, 1))

    def leak(inverses):
        sums = scatters(*given, inverses)[0, 0, :, :, :8].sum(axis=2)
        return sums[1, 1] / sums[0, 0]

    assert leak(None) > 0.05
    assert leak(in_bands(np.diag([1, 100])[None, :, :, None] * np.ones(8))) < 0.013


def test_smoothed_variances_separate_sources_whose_spectra_are_smooth():
    random, bins = np.random.default_rng(0), 600
    covariances, identity = random_covariances(random, 3, bins, 2), np.tile(np.eye(2), (bins, 1, 1))
    model = full_rank.FullRank(identity, identity, covariances, np.full(bins, 1e-6))
    levels = np.exp(1.5 * np.sin(np.arange(bins) / 20) * [[1], [-1]])[..., None, None]
    images = levels * np.linalg.cholesky(covariances[:2]) @ complex_noise(random, 2, bins, 2, 20)
    spectra, priors = images.sum(axis=0).transpose(1, 2, 0)[None], np.full((20, 2), 0.5)
    wiener = full_rank.wiener_filter(model, np.eye(1, 3), [0])
    given = spectra, priors, np.zeros(2 * bins, np.float32), np.zeros((20, 1), int), 4
    plain, smooth = (wiener.apply(*given, reach)[0, 0].T - images[0, :, 0] for reach in (0, 9))
    assert np.linalg.norm(smooth) < 0.85 * np.linalg.norm(plain)


def test_the_em_step_gives_the_posteriors_of_the_angular_gaussian():
    random = np.random.default_rng(0)
    covariances, priors = random_covariances(random, 3, 5, 4), random.random((3, 9))
    points = unit_points(complex_noise(random, 5, 4, 9))
    forms = np.einsum("fit,kfij,fjt->kft", points.conj(), np.linalg.inv(covariances), points).real
    joint = priors[:, None] / (np.linalg.det(covariances).real[..., None] * forms**4)
    expected = joint / joint.sum(axis=0)
    found = cacgmm.em_step(pack(points, 9), covariances.swapaxes(0, 1)[:, None], priors)
    for ours, theirs in zip(found, (expected, expected / forms), strict=True):
        np.testing.assert_allclose(ours[:, 0].swapaxes(0, 1), theirs, atol=1e-3)


def test_the_priors_are_the_classes_true_shares(monkeypatch):
    random = np.random.default_rng(0)
    covariances = random_covariances(random, 2, 2000, 3)
    draws = np.linalg.cholesky(covariances) @ complex_noise(random, 2, 2000, 3, 3)
    shares = np.array([0.05, 0.3, 0.9])
    points = unit_points(np.where(random.random((2000, 1, 3)) < shares, draws[0], draws[1]))
    densities, _ = cacgmm.em_step(pack(points, 3), covariances.swapaxes(0, 1)[:, None], np.ones(1))
    sparse = cacgmm.frame_priors(densities[:, 0], np.ones((2000, 3)), reach=0, iterations=30)
    monkeypatch.setattr(cacgmm, "_SPARSITY", 1)
    plain = cacgmm.frame_priors(densities[:, 0], np.ones((2000, 3)), reach=0, iterations=30)
    np.testing.assert_allclose(plain[0], shares, atol=0.04)
    assert (np.abs(sparse[0] - 0.5) > np.abs(plain[0] - 0.5)).all()


@pytest.mark.parametrize(("prior", "lower_level"), [(0.003, 0), (0.003, 1), (0.5, 0)])
def test_only_who_is_neither_expected_nor_heard_below_is_left_out_above(prior, lower_level):
    random, bins = np.random.default_rng(0), 1024
    covariances = normalized(np.eye(3)[:, None, :, None] * np.eye(3) * np.ones((bins, 1, 1)), 1e-3)
    identity = np.tile(np.eye(3), (bins, 1, 1))
    model = full_rank.FullRank(identity, identity, covariances, np.full(bins, 1e-6))
    spectra = complex_noise(random, 1, 3, 4, bins) * [[[1]], [[1]], [[0]]]
    spectra[0, 1, :, :512] *= lower_level
    wiener = full_rank.wiener_filter(model, np.eye(3)[[1]], [1])
    no_tone = np.zeros(2 * bins, np.float32), np.zeros((4, 1), int)
    upper = wiener.apply(spectra, np.tile([0.5, prior], (4, 1)), *no_tone, 2, 0, 512)[0, 0, :, 512:]
    kept = np.linalg.norm(upper) / np.linalg.norm(spectra[0, 1, :, 512:])
    assert kept == pytest.approx(float(prior > 0.01 or lower_level), abs=0.05)

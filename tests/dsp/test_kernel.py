import itertools
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bss_cli.core.dsp.assignment import best_permutations, chain, permute, total_score
from bss_cli.core.dsp.blocks import Recording, gather
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.gains import with_gains
from bss_cli.core.dsp.matrices import (
    adjoint,
    invert,
    invert_with_determinant,
    product,
    tall_product,
)
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.moments import pack, unpack
from bss_cli.core.dsp.stft import Framing
from bss_cli.core.dsp.threads import map_stream, map_threads, read_ahead, using_threads
from bss_cli.core.sampling import sample_of_pieces
from tests import synthetic
from tests.synthetic import complex_noise


@pytest.mark.parametrize("size", [2, 3, 6])
def test_packed_moments_give_the_weighted_covariances(size):
    random = np.random.default_rng(0)
    z, weights = complex_noise(random, 9, size, 50), random.random(30)
    blocks = np.pad(z, ((0, 0), (0, 0), (0, 10))).reshape(9, size, 2, 30)
    expected = np.einsum("t,fibt,fjbt->fbij", weights, blocks, blocks.conj())
    np.testing.assert_allclose(unpack(pack(z, 30) @ weights), expected, atol=1e-4)


@pytest.mark.parametrize("size", [1, 2, 4, 9])
def test_small_algebra_equals_lapack(size):
    a = complex_noise(np.random.default_rng(0), 20, size, size)
    a[0] = np.eye(size)[::-1]  # needs pivoting
    positive = a @ adjoint(a) + np.eye(size)
    np.testing.assert_allclose(product(a, positive), a @ positive)
    np.testing.assert_allclose(invert(a), np.linalg.inv(a), atol=1e-9)
    inverse, logs = invert_with_determinant(positive)
    np.testing.assert_allclose(inverse, np.linalg.inv(positive), atol=1e-3)
    np.testing.assert_allclose(logs, np.linalg.slogdet(positive).logabsdet, atol=1e-3)


@given(rows=st.integers(1, 20), length=st.integers(1, 40), more=st.integers(0, 9))
def test_grouped_transforms_equal_numpy_s(rows, length, more):
    signals, size = np.random.default_rng(0).standard_normal((rows, 3, length)), length + more
    spectra = rfft(signals[:, ::2], size)
    np.testing.assert_allclose(spectra, np.fft.rfft(signals[:, ::2], size), atol=1e-9)
    np.testing.assert_allclose(irfft(spectra[:, 1], size)[:, :length], signals[:, 2], atol=1e-9)


@pytest.mark.parametrize("count", [1, 499, 1000, 1234])
def test_a_tall_product_is_the_product(count):
    random = np.random.default_rng(0)
    rows, matrix = random.random((count, 100)), random.random((100, 10))
    np.testing.assert_allclose(tall_product(rows, matrix), rows @ matrix)


def test_a_singular_matrix_does_not_spoil_the_others():
    matrices = np.array([np.ones((2, 2)), 2 * np.eye(2)])
    np.testing.assert_allclose(invert(matrices), [np.ones((2, 2)) / 4, np.eye(2) / 2])


@pytest.mark.parametrize(("channels", "any_axes"), [(4, False), (2, True)])
def test_whitening_keeps_the_strongest_directions_with_unit_covariance(channels, any_axes):
    audio = synthetic.mixed(synthetic.images(2, channels))
    whitened = whiten(audio, 8000, Framing(256, 64), 2, any_axes).whitened
    covariances = whitened @ adjoint(whitened) / whitened.shape[2]
    np.testing.assert_allclose(covariances, [np.eye(2)] * 129, atol=1e-4)


@given(size=st.integers(2, 7), seed=st.integers(0, 1000))
def test_best_permutations_equal_a_full_search(size, seed):
    scores = np.random.default_rng(seed).standard_normal((2, size, size)).astype(np.float32)
    best = scores[:, range(size), list(itertools.permutations(range(size)))].sum(axis=2).max(axis=1)
    permutations = best_permutations(scores)
    assert (np.sort(permutations) == np.arange(size)).all()
    np.testing.assert_allclose(total_score(scores, permutations), best, atol=1e-5)


@given(st.lists(st.permutations(range(4)), min_size=2, max_size=20))
def test_chained_steps_undo_any_scramble(labels):
    labels = np.array(labels)
    steps = best_permutations((labels[:-1, :, None] == labels[1:, None]).astype(float))
    assert (permute(labels, chain(steps)) == labels[0]).all()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_mapped_stream_keeps_its_order_and_reads_little_ahead(threads):
    pieces = itertools.count()
    with using_threads(threads):
        assert list(itertools.islice(map_stream(abs, pieces), 20)) == list(range(20))
        assert next(pieces) <= 20 + threads
        with pytest.raises(ZeroDivisionError):
            list(map_stream(lambda x: 1 / x, [1, 2, 0, 3]))


@given(knots=st.sets(st.integers(-40, 640), min_size=1), pieces=st.integers(1, 9))
def test_varying_gains_are_straight_lines_between_their_knots(knots, pieces):
    samples, random = np.array(sorted(knots)) / 2, np.random.default_rng(0)
    gains, ones = random.random((len(samples), 2)), np.ones((300, 2), np.float32)
    recording = Recording(8000, 2, 300, lambda: iter(np.array_split(ones, pieces)))
    expected = np.transpose([np.interp(range(300), samples, own) for own in gains.T])
    np.testing.assert_allclose(gather(with_gains(recording, samples, gains)), expected, atol=1e-5)


def test_threads_keep_the_order_and_pass_errors_on():
    with using_threads(3):
        nested = map_threads(lambda k: sum(map_threads(abs, range(k))), range(20))
        assert nested == [k * (k - 1) // 2 for k in range(20)]
        with pytest.raises(ZeroDivisionError):
            map_threads(lambda k: 1 / k, [3, 2, 0, 1])


def test_blocks_that_are_read_ahead_keep_their_order_and_their_error():
    def blocks():
        yield from range(5)
        raise OSError

    read = []
    with using_threads(2), pytest.raises(OSError):
        for block in read_ahead(blocks()):
            read.append(block)
    assert read == list(range(5))


def test_a_sample_thins_out_a_frequent_class_and_keeps_all_of_a_rare_one():
    amounts = np.c_[np.ones(16), np.isin(range(16), [3, 5])]
    assert np.flatnonzero(sample_of_pieces(amounts, 4)).tolist() == [0, 3, 4, 5, 8, 12]
    assert sample_of_pieces(amounts, 9).all()


def test_no_thread_is_still_at_work_when_an_error_arrives():
    both_began, finished = threading.Barrier(2), []

    def work(_):
        both_began.wait(30)
        if threading.current_thread() is caller:
            raise OSError
        time.sleep(0.05)
        finished.append(True)

    caller = threading.current_thread()
    with using_threads(2), pytest.raises(OSError):
        map_threads(work, range(2))
    assert finished

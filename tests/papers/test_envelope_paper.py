"""Each step of the envelope paper's two methods, on a case that fails without it."""

import numpy as np
import pytest

from tests.papers.bins import BINS, bursts, drifting, everywhere, misaligned, twist


@pytest.mark.parametrize("method", ["segments", "anchor"])
def test_envelopes_that_only_neighbours_share_are_followed(method):
    assert misaligned(method, drifting(np.random.default_rng(0))) == []


@pytest.mark.parametrize(
    "joints",
    [[100], [100, 105], [251], [4]],
    ids=["two wide segments", "a narrow one between", "a narrow one on top", "a narrow one below"],
)
def test_method_a_cuts_at_unsure_links_and_joins_by_whole_bands(joints):
    random = np.random.default_rng(0)
    envelopes = everywhere(bursts(random))
    for f in joints:
        twist(random, envelopes, f)
    assert misaligned("segments", envelopes, ignore=joints) == []
    # Without the margin, the false bridge counts as sure.
    assert len(misaligned("{method: segments, margin: 0}", envelopes, ignore=joints)) >= 4


@pytest.mark.parametrize("bad", [1, BINS - 2])
def test_method_b_anchors_away_from_an_unsure_chunk(bad):
    random = np.random.default_rng(0)
    assert misaligned("anchor", twist(random, everywhere(bursts(random)), bad), ignore=[bad]) == []


def test_method_b_expands_both_ways_against_several_bins():
    random = np.random.default_rng(0)
    envelopes = drifting(random) + 0.5 * bursts(random, BINS)
    envelopes[120:130] = drifting(np.random.default_rng(0))[120:130]  # the anchor lies here
    for f in (40, 200):
        twist(random, envelopes, f)
    assert misaligned("anchor", envelopes, ignore=[40, 200]) == []
    wrong = misaligned("{method: anchor, reach: 1}", envelopes, ignore=[40, 200])
    assert wrong == [*range(40), *range(201, BINS)]

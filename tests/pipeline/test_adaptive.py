"""`adaptive` on sources that sound at once: its count, and its choice of separator."""

import numpy as np
import pytest

from bss_cli import separate
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.core.separator import outputs
from bss_cli.engines import at_once as engine
from bss_cli.methods.spatial import crowd
from bss_cli.scene import at_once as onsets
from bss_cli.scene.arrivals import Arrival, count_sources, find_arrivals
from tests import synthetic
from tests.synthetic import (
    at_once,
    convolved,
    error_db,
    heard,
    mixed,
    response,
    si_sdr,
    swaying,
    talker,
    voiced,
)

RATE = 16_000


@pytest.mark.parametrize(("sources", "microphones"), [(1, 2), (1, 8), (2, 2), (3, 2), (4, 4)])
def test_sources_that_never_stop_are_counted(sources, microphones):
    audio = mixed(at_once(sources, microphones), 30)
    assert count_sources(find_arrivals(audio, RATE)) == sources


@pytest.mark.parametrize(
    "delays", [(-85, 20), (-90, 3), (1, -1)], ids=["1.8 m", "2 m, one broadside", "2 cm"]
)
def test_the_delays_are_found_at_any_spacing(delays):
    random = np.random.default_rng(0)
    voices = [talker(random, 8, RATE) for _ in delays]
    parts = [np.c_[voice, np.roll(voice, late)] for voice, late in zip(voices, delays, strict=True)]
    arrivals = find_arrivals(mixed(parts, 30), RATE)
    found = sorted(one.delays[1] * RATE for one in arrivals[: count_sources(arrivals)])
    np.testing.assert_allclose(found, sorted(delays), atol=0.15)


def test_a_talker_who_walks_is_counted_once():
    random = np.random.default_rng(0)
    rooms = [response(random, angle, 4, RATE, 0.03, 0.1) for angle in (60, 70, 80, 140)]
    walker = np.concatenate([heard(talker(random, 4, RATE), room) for room in rooms[:3]])
    audio = mixed([walker, heard(talker(random, 12, RATE), rooms[3])], 30)
    assert count_sources(find_arrivals(audio, RATE)) == 2


def test_swaying_talkers_are_tracked_through_several_windows(monkeypatch):
    monkeypatch.setattr(crowd, "_WINDOW_SECONDS", 8)
    audio = mixed(swaying(), 40)
    result = separate(audio, RATE, "adaptive")
    assert "move" in result.separator["reason"]
    tracked = si_sdr(result.sources, swaying())
    assert tracked > si_sdr(separate(audio, RATE, "auto").sources, swaying()) + 1.5
    monkeypatch.setattr(engine, "_SPREAD_SECONDS", ())
    assert tracked > si_sdr(separate(audio, RATE, "adaptive").sources, swaying()) + 0.5


def test_fixed_filters_are_not_polished_for_sources_that_surely_move(bss):
    bss.write("still.wav", mixed(at_once(2, 2), 40), RATE)
    bss.write("moving.wav", mixed(swaying(), 40), RATE)
    reports = [bss.json("separate", f"{n}.wav", "-c", "adaptive")[0] for n in ("still", "moving")]
    assert [("polish" in report["seconds"]) for report in reports] == [True, False]


def test_kept_outputs_are_not_given_for_another_input():
    parts = at_once(3, 2)
    separator = separate(parts.sum(axis=0), RATE, "adaptive")._separator
    whole, *each = (
        gather(outputs(separator, in_memory(audio, RATE))) for audio in (parts.sum(axis=0), *parts)
    )
    assert error_db(np.sum(each, axis=0), whole) < -60


def test_a_walker_keeps_one_file_and_is_no_conversation():
    random = np.random.default_rng(0)
    rooms = [response(random, angle, 4, RATE, 0.03, 0.3) for angle in range(50, 90, 4)]
    walker = np.concatenate([heard(voiced(random, 1.2, RATE), room) for room in rooms])
    parts = [walker, heard(voiced(random, 12, RATE), response(random, 140, 4, RATE, 0.03))]
    result = separate(mixed(parts, 30), RATE, "adaptive", sources=2)
    assert result.separator["kind"] == "full-rank"
    assert si_sdr(result.sources, parts) > 12


@pytest.mark.parametrize(
    ("microphones", "supports"),
    [(3, [1, 0.02]), (2, [1, 0.5, 0.04]), (3, [1, 0.5, 0.02])],
    ids=["one too few", "one too many", "right"],
)
def test_a_doubtful_count_is_checked_by_separating(monkeypatch, microphones, supports):
    arrivals = [Arrival(np.zeros(microphones), support, np.ones(4)) for support in supports]
    monkeypatch.setattr(onsets, "find_arrivals", lambda *_: arrivals)
    clear = [[one] for one in arrivals[: count_sources(arrivals)]]
    monkeypatch.setattr(onsets, "join_arrivals", lambda *_: clear)
    assert len(separate(mixed(at_once(2, microphones), 40), RATE, "adaptive").microphones) == 2


@pytest.mark.parametrize(
    "gains", [[[1, 0], [0, 1]], [[1, 0.06], [0.06, 1]], [[0.9, 0.4], [0.5, 0.8]]]
)
def test_sources_that_differ_in_level_alone_are_counted(gains):
    parts = at_once(2, 2)[:, :, :1] * np.array(gains)[:, None]
    result = separate(mixed(parts), RATE, "adaptive")
    assert result.sources.shape[1] == 2
    assert si_sdr(result.sources, at_once(2, 2)) > 20


def test_a_still_scene_gets_the_filters_of_auto(bss):
    audio = bss.scene(parts=at_once(2, 3), rate=RATE)
    (report,) = bss.json("separate", "mix.wav", "-c", "adaptive")
    assert report["separator"]["kind"] == "fixed"
    assert {"filters.wav", "rest.wav", "turns.rttm"} <= set(report["files"])
    assert error_db(convolved(bss.filters(), audio), bss.sources()) < -80
    np.testing.assert_array_equal(bss.sources(), separate(audio, RATE, "auto", sources=2).sources)


def test_more_sources_than_microphones_are_separated():
    parts = at_once(3, 2)
    result = separate(mixed(parts, 40), RATE, "adaptive")
    assert (result.sources.shape[1], result.filters_are_exact) == (3, False)
    assert si_sdr(result.sources, parts) > 6


def test_a_lone_talker_on_eight_microphones_gives_one_file():
    parts = at_once(1, 8)
    result = separate(mixed(parts, 30), RATE, "adaptive")
    assert result.sources.shape[1] == 1
    assert error_db(result.sources[:, 0], parts[0, :, 0]) < -25


@pytest.mark.parametrize("sources", [1, 2])
def test_loud_noise_goes_to_the_rest(sources):
    parts = at_once(sources, 4)
    audio = mixed(parts, 5)
    result = separate(audio, RATE, "adaptive", sources=sources)
    assert result.separator["kind"] == "full-rank"
    assert error_db(result.sources.sum(axis=1), parts.sum(axis=0)[:, 0]) < -9  # from -5
    assert result.rest.var() > 0.5 * (audio - parts.sum(axis=0))[:, 0].var()


TIME = np.arange(16_000)[:, None]
ODD_RECORDINGS = {
    "steady tones": (np.sin(2 * np.pi * TIME * [1 / 8, 1 / 16]) @ [[1, 0.5], [0.3, 1]], 8000),
    "clicks": ((np.random.default_rng(0).random((16_000, 2)) < 4e-4) * 1.0, 8000),
    "steady noise": (np.random.default_rng(0).standard_normal((40_000, 3)), 8000),
    "half a second": (mixed(synthetic.images())[:4000], 8000),
    "the lowest rate": (mixed(synthetic.images())[:6000], 1000),
    "a copied channel": (mixed(synthetic.images())[:, [0, 1, 1]], 8000),
}


@pytest.mark.parametrize("sources", [None, 1])
@pytest.mark.parametrize("kind", ODD_RECORDINGS)
def test_odd_recordings_give_bounded_sources_and_lose_nothing(kind, sources):
    audio, rate = ODD_RECORDINGS[kind]
    result = separate(audio, rate, "adaptive", sources=sources)
    heard, microphones = audio - audio.mean(axis=0), np.subtract(result.microphones, 1)
    assert (np.abs(result.sources).max(axis=0) < 1.5 * np.abs(heard).max(axis=0)[microphones]).all()
    assert (result.sources.var(axis=0) < 1.1 * heard.var(axis=0)[microphones]).all()
    if "steady" not in kind:  # such sound is noise, which may go to the rest
        for m in set(microphones):
            assert error_db(result.sources[:, microphones == m].sum(axis=1), audio[:, m]) < -10

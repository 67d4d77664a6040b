"""One clock per channel covers a late start, a wrong speed and dropped samples."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soxr

from bss_cli import load_recipe, separate
from bss_cli.core.dsp.blocks import gather, in_memory
from bss_cli.core.grouping import best_path
from bss_cli.layout.prepare import prepare
from bss_cli.mend.clock import Clock, clock_of
from bss_cli.recipe.request import Request
from tests.conversation.test_desks import podcast
from tests.synthetic import error_db, mixed
from tests.talk import RATE, turn_error


@cache
def microphones(count=2):
    return mixed(podcast(count)[1], 40)


def stacked(*files, rate=RATE):
    audio = np.zeros((max(map(len, files)), len(files)), np.float32)
    for channel, file in zip(audio.T, files, strict=True):
        channel[: len(file)] = file
    return replace(in_memory(audio, rate), lengths=tuple(map(len, files)))


def prepared(recording, recipe="adaptive"):
    return prepare(recording, Request(load_recipe(recipe)))


def clocks(found):
    count, rate = found.recording.channels, found.recording.rate
    return [clock_of(found.history.repairs, channel, rate) for channel in range(count)]


def dropping(signal, *dropouts):
    lost = [np.arange(round(a * RATE), round((a + size) * RATE)) for a, size in dropouts]
    return np.delete(signal, np.concatenate(lost))


def test_a_clock_converts_times_both_ways_also_on_another_timeline():
    clock, times = Clock(2.0, 0.01).paused(10, 1.5).paused(4, 0.5), np.array([0, 3, 5, 9, 20.0])
    assert clock.dropouts == ((4, 0.5), (10.5, 1.5))
    np.testing.assert_allclose(clock.at(times), 2 + 1.01 * np.array([0, 3, 4.5, 8.5, 18]))
    np.testing.assert_allclose(clock.common(clock.at(times)), times)
    np.testing.assert_allclose(clock.rebased(7, 1.1).at(7 + 1.1 * times), clock.at(times))
    assert clock_of(clock.as_repairs(1, 8000), 1, 8000) == clock


def test_a_path_slides_to_the_next_state_more_cheaply_than_it_jumps():
    scores = np.eye(4)[[0, 0, 1, 2, 3, 3, 3]]
    assert best_path(scores, 5).tolist() == [3] * 7
    assert best_path(scores, 5, 0.5).tolist() == [0, 0, 1, 2, 3, 3, 3]


@pytest.mark.parametrize("speed", [1.0004, 0.997, 1.02, 44.1 / 48, 48 / 44.1])
def test_a_file_at_a_wrong_speed_is_resampled(speed):
    first, second = microphones().T
    found = prepared(stacked(first, soxr.resample(second[RATE:], RATE, RATE * speed, "VHQ")))
    assert found.history.layout.rooms == ((0, 1),)
    assert found.history.layout.links == ()
    assert clocks(found)[1].drift == pytest.approx(speed - 1, abs=2e-6)
    assert clocks(found)[1].at(1) == pytest.approx(0, abs=0.005)


def test_a_first_file_at_44_1_khz_that_is_labelled_48_does_not_set_the_speed():
    first, second = (
        soxr.resample(x, RATE, rate)
        for x, rate in zip(microphones()[: 20 * RATE].T, (44_100, 48_000), strict=True)
    )
    found = prepared(stacked(first, second, rate=48_000))
    assert [one.drift for one in clocks(found)] == [pytest.approx(44.1 / 48 - 1, abs=1e-5), 0]
    assert found.recording.length == pytest.approx(20 * 48_000, abs=300)


@pytest.mark.parametrize("channel", [0, 1, 2])
@pytest.mark.parametrize("dropouts", [[(13, 0.12)], [(27.3, 1.5)], [(9, 0.4), (30, 0.7)]])
def test_the_recorder_that_dropped_samples_gets_a_gap_of_that_length(channel, dropouts):
    files = list(microphones(3).T)
    files[channel] = dropping(files[channel], *dropouts)
    found = prepared(stacked(*files))
    others = [clock for c, clock in enumerate(clocks(found)) if c != channel]
    assert others == [Clock(), Clock()]
    times, sizes = np.transpose(clocks(found)[channel].dropouts)
    np.testing.assert_allclose(times, np.transpose(dropouts)[0], atol=0.06)
    np.testing.assert_allclose(sizes, np.transpose(dropouts)[1], atol=1.5 / RATE)
    assert {one.code for one in found.channels.notices} == {"dropped-samples", "repaired-gap"}
    end = slice(32 * RATE, None)
    assert error_db(gather(found.recording)[end], microphones(3)[end]) < -60


def test_a_dropout_in_one_file_costs_no_turns_and_is_in_the_layout():
    first, second = microphones().T
    result = separate(np.c_[first, np.r_[dropping(second, (20, 0.8)), second[:12_800]]], RATE)
    assert turn_error(result, podcast(2)[0]) < 0.03
    channel = result.layout["channels"][1]
    np.testing.assert_allclose(channel["clock"][1:3], [[20, 20], [20, 20.8]], atol=0.05)
    np.testing.assert_allclose(channel["live"], [[0, 20], [20.8, len(first) / RATE]], atol=0.05)


@pytest.mark.parametrize("late", [0.4, -1.3])
def test_two_distant_phones_are_not_taken_for_a_loudspeaker(late):
    # Long reverberation leaves little coherence, as between a call's ends.
    random, decay = np.random.default_rng(0), np.exp(-np.arange(6000) / 1500)
    voices = [podcast(2)[1][k, :, k] for k in (0, 1)]
    first, second = (
        sum(np.fft.irfft(np.fft.rfft(x) * np.fft.rfft(response, len(x))) for x, response in pairs)
        for pairs in (
            [(x, np.r_[1, 0.09 * decay * random.normal(size=6000)]) for x in voices] for _ in "ab"
        )
    )
    start = round(late * RATE)
    found = prepared(stacked(first[max(start, 0) :], second[max(-start, 0) :]))
    assert (found.history.layout.rooms, found.history.layout.links) == (((0, 1),), ())
    assert clocks(found)[1].delay - clocks(found)[0].delay == pytest.approx(late, abs=0.002)

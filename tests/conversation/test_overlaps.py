"""Overlaps: how well they are separated, what the user is told of them, and given turns."""

from functools import cache

import numpy as np
from scipy.signal import resample_poly

from bss_cli import separate
from bss_cli.core.turns import as_in_tracks
from tests.synthetic import error_db, mixed
from tests.talk import RATE, in_turn, sdr, seat, table, talk

ANNA, BEN = seat(20), seat(130)
SOLOS = in_turn(*[(0, ANNA), (1, BEN)] * 2)
PLAN = [*SOLOS, (0, 18.5, 24, ANNA), (1, 20, 22.5, BEN), (0, 6.5, 7.1, ANNA)]
OVERLAP = slice(20 * RATE, 22 * RATE + RATE // 2)
ONE_CHANNEL = [("Anna" if who == 0 else "Ben", a, b) for who, a, b, _ in PLAN[:5]]


@cache
def parts():
    return talk(PLAN, table(2))


@cache
def run(turns=None):
    return separate(mixed(parts(), 35), RATE, "adaptive", turns=turns)


def test_the_figure_from_remixes_is_near_the_true_gain_in_an_overlap():
    result = run()
    low = (resample_poly(x[:, OVERLAP], 1, 8, 1) for x in (parts()[..., 0], result.sources.T))
    truths, tracks = low  # the remixes are tested below 1 kHz
    for track, figure in zip(tracks, result.overlap_db, strict=True):
        truth = truths[(truths @ track).argmax()]
        gain = error_db(truths.sum(axis=0), truth) - error_db(track, truth)
        assert gain > 12
        assert gain - 3 < figure < gain + 6  # a remix has flawless turns, and so errs upwards
    assert not result.warnings


def test_people_whom_the_microphones_cannot_tell_apart_get_a_warning():
    audio = mixed(talk([(*turn[:3], ANNA) for turn in SOLOS], table(2)), 35)
    result = separate(audio, RATE, "adaptive", turns=ONE_CHANNEL[:4])
    assert max(result.overlap_db) < 4
    assert [(one.code, one.sources) for one in result.warnings] == [("poor-overlaps", (1, 2))]


def test_the_figure_is_in_the_report_the_table_and_the_page(bss):
    bss.write("mix.wav", mixed(parts(), 35)[: 18 * RATE], RATE)
    assert "overlap dB" in bss("separate", "mix.wav", "-c", "adaptive", "--html").stdout
    with open("separated/mix/report.html", encoding="utf-8") as page:
        assert f"{bss.report()['sources'][0]['overlap_db']:+.0f} dB in overlaps" in page.read()


def test_a_results_own_turns_give_that_result_again():
    again = run(tuple(run().turns))
    assert error_db(again.sources, run().sources) < -60
    assert again.turns == run().turns


def test_speech_that_given_turns_miss_stays_in_its_track():
    result = run(tuple(ONE_CHANNEL))
    np.testing.assert_allclose(sdr(result, parts()), sdr(run(), parts()), atol=0.5)
    named = [(result.labels[int(turn.speaker[-1]) - 1], *turn[1:]) for turn in result.turns]
    assert named == ONE_CHANNEL


def test_a_turn_that_is_given_to_someone_else_moves_to_their_track():
    turns, moved = list(ONE_CHANNEL), slice(10 * RATE, 13 * RATE)
    turns[2] = ("Ben", *turns[2][1:])
    result = run(tuple(turns))
    ben = result.sources[:, result.labels.index("Ben")]
    assert error_db(ben[moved], parts()[0, moved, 0]) < -15
    assert error_db(ben[OVERLAP], parts()[1, OVERLAP, 0]) < -8


def test_loud_steady_noise_in_a_track_is_not_taken_for_words():
    envelopes = 0.1 * np.random.default_rng(0).gamma(8, 1 / 8, (2, 100))
    envelopes[0, :50] += 1
    envelopes[1, 50:] += 1
    host, guest = as_in_tracks([np.array([[0, 5]]), np.array([[5, 10]])], envelopes, 0.1)
    np.testing.assert_allclose([host, guest], [[[0, 5]], [[5, 10]]])


def test_the_tracks_show_a_missed_word_and_a_pause_that_is_no_overlap():
    envelopes = np.full((2, 100), 1e-4)
    envelopes[0, :40] = envelopes[0, 50:] = envelopes[1, 40:50] = 1
    envelopes[1, 10:15], envelopes[1, 70:80] = 0.1, 0.01  # a soft word, and a leak
    host, guest = as_in_tracks([np.array([[0, 10]]), np.array([[4, 5]])], envelopes, 0.1)
    np.testing.assert_allclose(host, [[0, 4.1], [4.9, 10]])  # words fade for 0.1 s
    np.testing.assert_allclose(guest, [[1, 1.5], [4, 5]])

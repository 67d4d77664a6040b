"""Tones, music and glitches are found, and affect only their own moments."""

import numpy as np
import pyloudnorm
import pytest

import bss_cli
from bss_cli import load_recipe, separate
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.layout.prepare import prepare
from bss_cli.layout.spans.music import _with_exact_edges, measure_frames
from bss_cli.layout.summary import summarize
from bss_cli.recipe.request import Request
from tests.conversation.test_calls import PLAN, dry
from tests.conversation.test_desks import ANGLES, SEATS
from tests.layout.test_rooms import HOSTS, alone, guest, intro, room, tone
from tests.synthetic import error_db, mixed
from tests.talk import RATE, around, heard, machine, tune, turn_error, voice

loudness = pyloudnorm.Meter(RATE).integrated_loudness


def layout_of(audio):
    return prepare(in_memory(audio, RATE), Request(load_recipe("adaptive"))).history.layout


def spans_of(audio):
    return [(one.kind, one.start, one.end) for one in layout_of(audio).spans]


def span(kind, start, end, within=0.35):
    return kind, pytest.approx(start, abs=within), pytest.approx(end, abs=within)


def with_sound(sound, level):
    """The close microphones, with a sound from the first seat in the pause from 9 to 15 s."""
    image = heard(
        sound[: round(5.2 * RATE)] / sound.std(), 9.5, SEATS[0], 0.5 * around(ANGLES[:2]), 39
    )
    return room("close") + level * image


@pytest.mark.parametrize("channels", [[1, 1], [1, 0]], ids=["on both", "on one"])
def test_a_test_tone_is_no_ones_and_is_not_in_the_mix(channels):
    front = tone(2, 15) * channels + np.random.default_rng(0).normal(0, 1e-4, (15 * RATE, 2))
    result = separate(np.r_[front, room("close")], RATE)
    assert [(x["kind"], x["start"], x["end"]) for x in result.layout["spans"]] == [
        span("tone", 0, 15, 0.02)
    ]
    assert not result.sources[: 15 * RATE].any()
    assert error_db(result.rest[: 15 * RATE], front[:, 0]) < -40
    mix, usual = (bss_cli.mixdown(one).astype(float) for one in (result, alone("close")))
    assert loudness(mix[15 * RATE :]) == pytest.approx(loudness(usual), abs=0.3)
    assert loudness(mix[: 15 * RATE]) < -45


def test_hum_and_a_short_beep_are_no_test_tones():
    audio, times = room("close").copy(), np.arange(5 * RATE) / RATE
    audio[25 * RATE : 26 * RATE] = tone(2, 1)
    audio[10 * RATE : 15 * RATE] = 0.1 * np.sin(2 * np.pi * 100 * times)[:, None]
    assert "tone" not in [kind for kind, _, _ in spans_of(audio)]


@pytest.mark.parametrize("polarity", [1, -1])
def test_an_intro_on_both_lines_of_a_call_does_not_make_them_one_room(polarity):
    audio = np.r_[intro(2), mixed([dry(PLAN)], 55)] * [1, polarity]
    assert (
        summarize(layout_of(audio)) == "2 microphones in separate rooms, music from 0:00 to 0:07."
    )
    result = separate(audio, RATE)
    assert turn_error(result, [(who, a + 7, b + 7) for who, a, b in PLAN]) < 0.03
    assert not result.sources[: 6 * RATE].any()
    mix = bss_cli.mixdown(result).astype(float)
    assert loudness(mix[: 6 * RATE]) == pytest.approx(loudness(mix[8 * RATE :]) - 1, abs=2)


def test_someone_who_plays_an_instrument_is_heard_in_the_mix():
    result = separate(with_sound(tune(6, 220), 1), RATE)
    assert turn_error(result, HOSTS) < 0.03
    np.testing.assert_allclose(result.separator["played_in"], [[9.5, 14.7]], atol=0.4)
    mix = bss_cli.mixdown(result).astype(float)
    assert loudness(mix[10 * RATE : 14 * RATE]) == pytest.approx(
        loudness(mix[: 9 * RATE]) - 1, abs=3
    )


@pytest.mark.parametrize(
    ("sound", "level"),
    [(lambda: tune(6, 220), 0.02), (lambda: machine(6), 1), (lambda: voice(3), 1)],
    ids=["faint music", "a machine", "a voice"],
)
def test_other_sound_in_a_pause_is_no_performance(sound, level):
    assert spans_of(with_sound(sound(), level)) == []


def test_a_caller_whom_the_desk_feeds_to_every_channel_is_no_music():
    assert spans_of(room("close") + guest()[:, None]) == []


def test_a_concert_with_an_announcement_is_not_cut():
    assert spans_of(np.r_[room("close")[: 9 * RATE], intro(2, 30)]) == []


@pytest.mark.parametrize("fault", ["knock", "sample"])
def test_a_glitch_affects_only_its_moment(fault):
    audio, at, times = room("close").copy(), 16 * RATE, np.arange(RATE // 2) / RATE
    if fault == "knock":
        thump = 9 * np.abs(audio).max() * np.sin(2 * np.pi * 110 * times) * np.exp(-times / 0.08)
        audio[at : at + len(thump)] += thump[:, None] * [0.05, 1]
    else:
        audio[at] = 17_500, 9000
    result, usual = separate(audio, RATE), alone("close")
    assert {one.code for one in result.warnings} == {"repaired-glitch"}
    assert turn_error(result, HOSTS) < 0.03
    away = np.r_[: 15 * RATE, 18 * RATE : len(audio)]
    assert error_db(bss_cli.mixdown(result)[away], bss_cli.mixdown(usual)[away]) < -20


def test_a_guests_only_word_is_no_glitch():
    line = np.random.default_rng(0).normal(0, 1e-4, len(guest()))
    line[10 * RATE : 166_000] += guest()[10 * RATE : 166_000] * room("close").std() / guest().std()
    assert spans_of(np.c_[room("close"), line]) == []


@pytest.mark.parametrize(("start", "is_alone"), [(7.4, False), (9.7, True)])
def test_music_that_starts_under_a_sentence_is_not_alone(start, is_alone):
    audio, span = room("close").copy(), slice(round(start * RATE), 14 * RATE)
    audio[span] += 0.3 * audio.std() * intro(2)[: span.stop - span.start] / intro(2).std()
    frames = measure_frames(in_memory(audio, RATE), [0, 1])
    first, stop = (round(x / frames.size) for x in (span.start, span.stop))
    is_left = (np.arange(len(frames.powers)) < first) | (np.arange(len(frames.powers)) >= stop)
    assert _with_exact_edges(frames, [1, 0], first, stop, is_left).is_alone == is_alone

"""Channels that are no microphones are left out, in one warning, and microphones never are."""

import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly

from bss_cli import load_recipe
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.layout.prepare import prepare
from bss_cli.recipe.request import Request
from tests import talk
from tests.conversation.test_desks import podcast
from tests.synthetic import RATE, conversation, heard, mixed, response, talker

CLOSE = mixed(conversation(close=True, microphones=3), 45)


def channels_of(audio, rate=RATE):
    return prepare(in_memory(audio, rate), Request(load_recipe("adaptive"))).channels


def converted(audio):
    """At 16 bits, with a converter's own noise."""
    return np.round(audio * 32767 + np.random.default_rng(0).normal(0, 0.5, audio.shape)) / 32767


def compressed(audio):
    level = np.sqrt(lfilter([0.005], [1, -0.995], (audio**2).mean(axis=1)) + 1e-12)
    gains = lfilter([0.01], [1, -0.99], np.minimum(1, (level / audio.std()) ** -0.7))
    return audio * gains[:, None]


MAINS = {
    "mono": lambda: np.c_[CLOSE.mean(axis=1), CLOSE.mean(axis=1)],
    "compressed": lambda: compressed(np.c_[CLOSE.mean(axis=1), CLOSE.mean(axis=1)]),
    "panned": lambda: CLOSE @ [[0.7, 0.3], [0.5, 0.5], [0.3, 0.7]],
    "panned, compressed and late": lambda: np.roll(compressed(MAINS["panned"]()), 12, axis=0),
}


@pytest.mark.parametrize("main", MAINS)
def test_a_desk_file_gives_its_microphones(main):
    audio = np.c_[converted(np.c_[MAINS[main](), CLOSE]), np.zeros((len(CLOSE), 15))]
    channels = channels_of(audio)
    assert channels.used == [2, 3, 4]
    assert [notice.code for notice in channels.notices] == ["dead-channel", "reference-moved"]
    assert "a mix of other channels" in channels.notices[0].message


def test_the_microphone_that_rules_a_mix_is_kept():
    close = mixed(conversation(((0, 0, 25), (1, 24, 30)), close=True), 45)
    main = compressed(close @ [[0.9, 0.3], [0.1, 0.7]])
    assert channels_of(converted(np.c_[main, close])).used == [2, 3]


def test_of_a_safety_copy_the_louder_stays_unless_it_is_clipped():
    channels = channels_of(converted(np.c_[0.1 * CLOSE[:, :1], CLOSE]))
    assert channels.used == [1, 2, 3]
    assert "channel 1 is a duplicate of channel 2, 20 dB down" in channels.notices[0].message
    clipped = CLOSE.clip(-0.2, 0.2)[:, :1]
    assert channels_of(converted(np.c_[clipped, CLOSE * [0.1, 1, 1]])).used == [1, 2, 3]


@pytest.mark.parametrize("frames_a_second", [24, 25, 30])
@pytest.mark.parametrize("rate", [16_000, 48_000])
def test_timecode_is_left_out(rate, frames_a_second):
    audio = resample_poly(CLOSE[: 8 * RATE], rate, RATE)
    halves = (np.arange(len(audio)) / rate * 160 * frames_a_second).astype(int)
    bits = np.random.default_rng(0).random(halves[-1] // 2 + 1) < 0.3
    code = np.cumsum(np.c_[np.ones_like(bits), bits]) % 2 - 0.5
    channels = channels_of(np.c_[lfilter([0.6], [1, -0.4], code[halves]), audio], rate)
    assert (channels.used, channels.notices[0].code) == ([1, 2, 3], "timecode-channel")


def test_a_music_channel_is_set_aside_with_a_warning():
    host = mixed(podcast(2)[1], 45)[: 15 * talk.RATE, 0]
    jingle = np.pad(0.05 * talk.tune(5, 220), (0, 10 * talk.RATE))
    channels = channels_of(np.c_[host, jingle], talk.RATE)
    assert (channels.used, channels.music) == ([0], [1])
    assert [notice.code for notice in channels.notices] == ["music-channel"]


def tiny_array():
    random = np.random.default_rng(0)
    taps = [response(random, angle, 3, spacing=0.01, echo=0.02) for angle in (30, 120)]
    return mixed([heard(talker(random, 8), one) for one in taps])


@pytest.mark.parametrize(
    "audio",
    [
        tiny_array,
        lambda: conversation(microphones=1)[..., 0].T @ (0.94 * np.eye(3) + 0.06),
        lambda: CLOSE * [1, 0.1, 1],
    ],
    ids=["a tiny array", "bleed without a room", "a low gain"],
)
def test_microphones_are_kept(audio):
    assert channels_of(audio()).used == [0, 1, 2]


def test_a_quiet_main_mix_in_16_bits_is_found_without_any_overlap():
    close = 0.03 * mixed(conversation(((0, 0, 12), (1, 13, 25)), close=True), 45)
    assert channels_of(converted(np.c_[close @ [[0.9, 0.1], [0.1, 0.9]], close])).used == [2, 3]

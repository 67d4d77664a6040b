"""The speech detector: voices of any pitch and level, and the sounds that are like them."""

import numpy as np
import pytest
import soundfile as sf
from scipy.signal import fftconvolve

from bss_cli.methods.speech import speech_share
from tests.talk import RATE, machine, response, seat, table, typing, voice

TIME = np.arange(8 * RATE) / RATE


def buzz(pitches):
    phases = 2 * np.pi * np.cumsum(pitches * np.ones_like(TIME)) / RATE
    return sum(np.sin(k * phases) / k for k in range(1, 8))


def song():
    """A voice with vibrato over chords that never pause."""
    melody = 220 * 2 ** ((TIME // 0.6 * 5 % 12 + 0.5 * np.sin(35 * TIME)) / 12)
    return buzz(melody) * (TIME % 0.6 < 0.5) + 0.7 * (buzz(110) + buzz(138.6) + buzz(164.8))


OTHER_SOUNDS = {
    "typing": lambda: typing(8)[: len(TIME)],
    "a machine": lambda: machine(8),
    "a hum that wavers": lambda: buzz(120 + 10 * np.sin(20 * TIME)),
    "plucked notes": lambda: buzz(110 * 2 ** (TIME // 0.4 * 7 % 12 / 12)) / (1 + TIME % 0.4) ** 20,
    "a dog": lambda: buzz(700 - 900 * (TIME % 0.5)) * (TIME % 0.5 < 0.15),
    "a song": song,
    "silence": lambda: 1e-30 + 0 * TIME,
}


@pytest.mark.parametrize("who", range(4))
@pytest.mark.parametrize(("gain", "noise"), [(1, 0), (1e-4, 0), (1, 0.3)])
def test_voices_in_a_room_are_speech_at_any_level_and_in_noise(who, gain, noise):
    heard = fftconvolve(voice(who)[: len(TIME)], response(seat(20), table(1))[:, 0])[: len(TIME)]
    assert speech_share(gain * (heard / heard.std() + noise * machine(8)), RATE) > 0.75


@pytest.mark.parametrize("kind", OTHER_SOUNDS)
def test_other_sounds_are_not(kind):
    assert speech_share(OTHER_SOUNDS[kind]() + 1e-12 * machine(8), RATE) < 0.3


def test_recorded_talkers_stand_well_above_recorded_noises(shared):
    talks, events = (
        [
            speech_share(*sf.read(path, frames=30 * RATE))
            for path in (shared / "corpus" / kind).iterdir()
        ]
        for kind in ("talks", "events")
    )
    assert min(talks) > 0.8 and max(events) < 0.45

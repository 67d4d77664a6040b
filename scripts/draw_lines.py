"""Draws one channel of a call, with one talker or with two who take turns."""

from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import butter, lfilter, resample_poly, sosfilt

RATE = 16_000


def read_speech(path: Path) -> np.ndarray:
    audio, rate = sf.read(path, always_2d=True)
    return resample_poly(audio[:, 0] / audio[:, 0].std(), RATE, rate)


def in_mood(words: np.ndarray, mood: tuple[int, float, float]) -> np.ndarray:
    """Read speech is more even than talk, so each sentence gets a pitch, a tilt and a level."""
    speed, tilt, decibels = mood
    words = lfilter([1, -tilt], [1], resample_poly(words, 100, speed))
    return words / words.std() * 10 ** (decibels / 20)


def draw_line(speech: list[Path], talkers: int, random: np.random.Generator) -> np.ndarray:
    """Up to 80 s of speech in sentences of 2 to 7 s, between which the other end would speak."""
    seconds = np.array([sf.info(path).duration for path in speech])
    wanted = random.uniform(12, 80) / talkers
    chances = np.minimum(seconds / wanted, 1) ** 3
    chosen = random.choice(len(speech), talkers, replace=False, p=chances / chances.sum())
    voices = [read_speech(speech[k]) for k in chosen]
    voices = [np.roll(x, random.integers(len(x)))[: round(wanted * RATE)] for x in voices]
    liveliness = random.uniform(0, 1)
    moods = [(100 + round(4 * x), 0.35 * x + 0.3, 4 * x) for x in liveliness * np.array([-1, 0, 1])]
    pieces, who = [], 0
    while len(voices[who]) > 2 * RATE:
        words, voices[who] = np.split(voices[who], [round(random.uniform(2, 7) * RATE)])
        pause = random.choice([0.1, 0.6, 3]) * random.uniform(0.5, 1.5)
        pieces += [in_mood(words, moods[random.integers(3)]), np.zeros(round(pause * RATE))]
        who = (who + (random.random() < 0.8)) % talkers
    line = np.concatenate(pieces)
    if random.random() < 0.5:
        line = sosfilt(butter(4, [250, 3600], "bandpass", fs=RATE, output="sos"), line)
    noise = 10 ** (random.uniform(-55, -25) / 20) * random.standard_normal(len(line))
    return line / line.std() + noise

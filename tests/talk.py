"""Conversations in espeak-ng's voices, between people who shift in their seats, with noises."""

from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import fftconvolve, lfilter, resample_poly

from tests.espeak import speak

RATE = 16_000
VOICES = ("en-us+m3", "en+f3", "de+m7", "es+f5")
TEXT = (
    "The morning train leaves from platform seven and goes north along the river until it reaches "
    "a small town where the baker sells warm bread to anyone who knocks before the church bell "
    "rings while children chase yellow kites across the wet fields and their teacher measures how "
    "far each shadow has moved since breakfast because she wants to show that the earth keeps "
    "turning whether we watch or not and in the evening the whole village gathers by the old mill "
    "to argue about football prices weather and who should repair the wooden bridge this year "
)


@cache
def voice(who):
    """A minute or more without pauses."""
    words = np.random.default_rng(who).permutation(2 * TEXT.split())
    audio, rate = speak(" ".join(words), VOICES[who])
    return resample_poly(audio / audio.std(), RATE, rate)


def table(count):
    """Microphones (M, 2) on a circle of 5 cm."""
    return 0.05 * around(np.arange(count) * 360 / count)


def around(degrees):
    return np.stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], axis=-1)


def seat(degrees, lean=0.0, distance=1.2):
    """A mouth's place, `lean` metres to the side of a seat."""
    return distance * around(degrees) + lean * around(degrees + 90)


def response(place, microphones):
    """(tap, M) in a room of 5 by 4.4 m, by the image method in the plane."""
    size, orders = np.array([5.0, 4.4]), np.mgrid[-9:10, -9:10].reshape(2, -1).T
    centre = np.array([2.3, 2.1])
    images = orders * size + np.where(orders % 2, size - place - centre, place + centre)
    distances = np.linalg.norm(images[:, None] - microphones - centre, axis=2)
    gains = 0.55 ** np.abs(orders).sum(axis=1)[:, None] / distances
    # Each path is a windowed sinc at its delay.
    delays = ((distances / 343 + 0.002) * RATE)[..., None]
    taps = delays.astype(int) + np.arange(-31, 33)
    pulses = gains[..., None] * np.sinc(taps - delays) * np.cos((taps - delays) * np.pi / 64) ** 2
    pairs = zip(taps.swapaxes(0, 1), pulses.swapaxes(0, 1), strict=True)
    return np.transpose([np.bincount(t.ravel(), p.ravel(), 4096)[:4096] for t, p in pairs])


def heard(signal, start, place, microphones, seconds):
    """A signal's image (sample, M) in a recording of `seconds`."""
    image, first = np.zeros((round(seconds * RATE), len(microphones))), round(start * RATE)
    part = fftconvolve(signal[:, None], response(place, microphones), axes=0)[: len(image) - first]
    image[first : first + len(part)] = 0.03 * part
    return image


def talk(plan, microphones):
    """Images (person, sample, M) of turns (person, start, end, place)."""
    seconds, count = max(turn[2] for turn in plan) + 1, max(turn[0] for turn in plan) + 1
    images, used = np.zeros((count, round(seconds * RATE), len(microphones))), [0] * count
    for who, start, end, place in plan:
        size = round((end - start) * RATE)
        words = voice(who).take(used[who] + np.arange(size), mode="wrap")
        own = images[who, round(start * RATE) :][: size + 4096]
        own += heard(words, 0, place, microphones, len(own) / RATE)
        used[who] += size
    return images


def in_turn(*turns, seconds=4.0):
    """A plan in which each (person, place) speaks after the last."""
    starts = 0.5 + (seconds + 0.5) * np.arange(len(turns))
    return [(who, a, a + seconds, place) for (who, place), a in zip(turns, starts, strict=True)]


def typing(seconds):
    random = np.random.default_rng(0)
    strokes = random.random(round(seconds * RATE)) < 9 / RATE
    sound = fftconvolve(strokes, random.standard_normal(800) * np.exp(-np.arange(800) / 120))
    return sound / sound.std()


def machine(seconds):
    sound = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(seconds * RATE))
    return sound / sound.std()


def sdr(result, parts):
    """Each person's SDR at their track's microphone. A missing or a surplus track is an error."""
    assert result.sources.shape[1] == len(parts)
    truth = parts[:, :, np.subtract(result.microphones, 1)]
    table = 10 * np.log10(1e-30 + (truth**2).sum(1) / ((truth - result.sources) ** 2).sum(1))
    return table[linear_sum_assignment(-table)]


def turn_error(result, plan):
    """Missed, false and confused time over the true time of speech, with a collar of 0.25 s."""
    times = np.arange(0, max(turn[2] for turn in plan) + 1, 0.02)
    times = times[np.abs(times[:, None] - np.ravel([t[1:3] for t in plan])).min(axis=1) > 0.25]
    true, found = (
        np.array(
            [
                np.any([(t[1] <= times) & (times < t[2]) for t in turns if t[0] == who], axis=0)
                for who in {turn[0] for turn in turns}
            ],
            int,
        )
        for turns in (plan, result.turns)
    )
    right = (shared := true @ found.T)[linear_sum_assignment(-shared)].sum()
    return (np.maximum(true.sum(axis=0), found.sum(axis=0)).sum() - right) / true.sum()


def tune(seconds, lowest):
    """Plucked notes."""
    times = np.arange(seconds * RATE) / RATE
    phases = 2 * np.pi * np.cumsum(lowest * 2 ** ((times // 0.25 * 7 % 12) / 12)) / RATE
    return sum(np.sin(k * phases) / k for k in range(1, 17)) * np.exp(-8 * (times % 0.25))

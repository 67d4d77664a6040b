"""Seeded sources, rooms and mixtures with known answers."""

from functools import cache

import numpy as np
from scipy.signal import fftconvolve, lfilter

RATE = 8000


def talker(random, seconds, rate=RATE):
    """Noise in syllables of changing colour, with pauses: sparse in the way that speech is."""
    length = round(seconds * rate)
    signal = np.zeros(length + rate)
    position = 0
    while position < length:
        size = round(random.uniform(0.08, 0.3) * rate)
        pole = 0.7 * np.exp(1j * random.uniform(0.1, 1.5) * 8000 / rate)
        syllable = lfilter([1], np.poly([pole, pole.conj()]).real, random.standard_normal(size))
        signal[position : position + size] = syllable * np.hanning(size) * random.uniform(0.3, 1)
        position += size + round(random.exponential(0.08) * rate)
    return signal[:length] / signal[:length].std()


def voiced(random, seconds, rate=RATE):
    """Syllables with a pitch each: sparse in frequency too, which masks in long frames need."""
    syllables = talker(random, seconds, rate)
    pitches = np.repeat(random.uniform(100, 250, int(4 * seconds) + 1), rate // 4)[: len(syllables)]
    phase = 2 * np.pi * np.cumsum(pitches) / rate
    buzz = sum(np.cos(k * phase + random.uniform(0, 7)) / k**0.5 for k in range(1, rate // 550))
    envelope = np.sqrt(np.abs(fftconvolve(syllables**2, np.hanning(rate // 50), "same")))
    signal = buzz * envelope
    return signal / signal.std() + 0.1 * syllables


def swelling_talkers(random, count, seconds):
    """Talkers (source, sample) whose levels also rise and fall slowly, each at its own time.

    The inter-frequency method compares four long segments, and needs them to differ.
    """
    swell = 1.2 + np.sin(np.linspace(0, 6, seconds * RATE) + 2 * np.arange(count)[:, None])
    return np.array([talker(random, seconds) for _ in range(count)]) * swell


def response(random, angle, microphones, rate=RATE, spacing=0.04, echo=0.3):
    """(tap, microphone): a plane wave from `angle` at a line array, and 30 ms of echo."""
    taps = np.arange(round(0.03 * rate) + 40)[:, None]
    early = np.arange(microphones) * spacing * np.cos(np.radians(angle)) / 343 * rate
    late = taps - 20 + early
    direct = np.sinc(late) * np.exp(-((late / 10) ** 2))
    tail = random.standard_normal(direct.shape) * np.exp(-taps / (0.008 * rate)) * (taps > 30)
    return direct + echo * tail / np.linalg.norm(tail, axis=0)


def heard(signal, taps):
    image = fftconvolve(signal[:, None], taps, axes=0)[: len(signal)]
    return 0.05 * image / image[:, 0].std()


def angles(sources):
    return np.linspace(35, 140, sources)


@cache
def images(sources=2, microphones=None, seconds=4, rate=RATE, seed=0):
    """(source, sample, microphone), read-only."""
    random = np.random.default_rng(seed)
    parts = [
        heard(talker(random, seconds, rate), response(random, angle, microphones or sources, rate))
        for angle in angles(sources)
    ]
    result = np.array(parts, np.float32)
    result.flags.writeable = False
    return result


@cache
def at_once(sources, microphones):
    """Images at 16 kHz with little reverberation, which would blur a small array's delays."""
    random, rate = np.random.default_rng(0), 16_000
    return np.array(
        [
            heard(talker(random, 8, rate), response(random, angle, microphones, rate, 0.05, 0.1))
            for angle in angles(sources)
        ]
    )


@cache
def swaying():
    """Two images at 16 kHz whose direct sound stays, while their reflections change slowly."""
    random, rate, parts = np.random.default_rng(0), 16_000, []
    for angle in (50, 125):
        voice = voiced(random, 16, rate)
        places = np.linspace(0, 5, len(voice))
        rooms = [response(random, angle, 2, rate, 0.1, 0.6) for _ in range(6)]
        nearness = [np.maximum(1 - np.abs(places - k), 0) for k in range(6)]
        pieces = [
            fftconvolve((voice * w)[:, None], r, axes=0)
            for w, r in zip(nearness, rooms, strict=True)
        ]
        parts.append(0.05 * np.sum(pieces, axis=0)[: len(voice)])
    return np.array(parts)


def mixed(parts, snr_db=60):
    mix = np.sum(parts, axis=0)
    noise = np.random.default_rng(1).standard_normal(mix.shape)
    return (mix + noise * mix.std() * 10 ** (-snr_db / 20)).astype(np.float32)


def convolved(filters, audio):
    """The contract's formula, in float64 and by SciPy."""
    delay = filters.shape[2] // 2
    full = [fftconvolve(audio.astype(float), row.T.astype(float), axes=0).sum(1) for row in filters]
    return np.array(full).T[delay : delay + len(audio)]


def error_db(estimate, truth):
    return 10 * np.log10(np.sum((estimate - truth) ** 2) / np.sum(truth**2.0) + 1e-30)


def si_sdr(estimates, parts, microphone=0):
    """The mean scale-invariant SDR of each source's best estimate."""
    truth = np.asarray(parts, float)[:, :, microphone]
    estimates = estimates.astype(float)
    cosines = (truth @ estimates) ** 2 / np.outer((truth**2).sum(1), (estimates**2).sum(0))
    best = cosines.max(axis=1)
    return float(np.mean(10 * np.log10(best / (1 - best))))


def complex_noise(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


TALK = (
    *((0, 0.5, 5), (1, 4.2, 9), (2, 9.6, 14), (0, 13.2, 19), (1, 16, 16.5)),
    *((2, 19.6, 23), (1, 22.4, 27), (0, 27.6, 30)),
)
"""(talker, start, end): three talkers, with overlaps and an interjection of half a second."""


@cache
def conversation(plan=TALK, microphones=2, close=False, rate=RATE, seed=0):
    """Images (talker, sample, microphone), read-only. With `close`, talker k is at microphone k."""
    random = np.random.default_rng(seed)
    count, seconds = max(turn[0] for turn in plan) + 1, max(turn[2] for turn in plan) + 0.5
    dry = np.zeros((count, round(seconds * rate)))
    for who, start, end in plan:
        speech = talker(random, end - start, rate)
        dry[who, round(start * rate) :][: len(speech)] = speech
    parts = []
    for who, angle in enumerate(angles(count)):
        taps = response(random, angle, microphones, rate, spacing=0.1)
        # A tail of 150 ms gives each position the fine structure that a real room would.
        decay = np.exp(-np.arange(round(0.15 * rate)) / (0.03 * rate))[:, None]
        room = random.standard_normal((len(decay), microphones)) * decay
        room *= 0.3 / np.linalg.norm(room, axis=0)
        room[: len(taps)] += taps
        if close:
            room *= np.where(np.arange(microphones) == who, 1, 0.2)
        parts.append(0.05 * fftconvolve(dry[who, :, None], room, axes=0)[: dry.shape[1]])
    result = np.array(parts, np.float32)
    result.flags.writeable = False
    return result


def write_talkers(bss, folder, count, seconds):
    """A folder of dry talkers, and their paths."""
    random = np.random.default_rng(0)
    return [bss.write(f"{folder}/{k}.wav", talker(random, seconds)) for k in range(count)]


def array_for(recipe):
    """The overrides that give a bundled recipe this module's array, if it needs one."""
    return ["array.positions_m=[0, 0.04]"] if recipe.startswith("doa") else []

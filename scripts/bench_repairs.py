"""The benchmark's table of repairs: still scenes, spoiled in the ways that recorders do."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import soundfile as sf
import soxr
from scenes import Scene, on_all_cores, print_table
from scipy.signal import ShortTimeFFT, fftconvolve

import bss_cli

Case = tuple[str, np.ndarray, np.ndarray]
"""What happened, the recording (sample, channel), and what is wanted back (source, sample)."""


def pair_cases(audio: np.ndarray, images: np.ndarray, rate: int) -> Iterator[Case]:
    heard, length, random = images[:, :, 0], len(audio), np.random.default_rng(0)

    def with_second(channel: np.ndarray) -> np.ndarray:
        return np.c_[audio[:, 0], np.pad(channel, (0, length))[:length]]

    yield "nothing, on two microphones", audio, heard
    late = np.pad(audio[:, 1], (rate * 2 // 5, 0))
    yield "a channel starts 400 ms late, and lacks its end", with_second(late), heard
    faster = soxr.resample(audio[:, 1], rate, rate * (1 + 100e-6))
    yield "two clocks, 100 ppm apart", with_second(faster), heard
    yield "a DC offset larger than the signal", with_second(audio[:, 1] + 3 * audio.std()), heard
    spoiled, size = audio[:, 1].copy(), rate // 125
    for start in random.integers(length - size, size=8):
        spoiled[start : start + size] = random.normal(0, np.abs(audio).max(), size)
    yield "eight bursts of loud noise on one channel", with_second(spoiled), heard
    is_late = np.arange(length) > 0.6 * length
    slipped = np.where(is_late, np.roll(audio[:, 1], -rate // 200), audio[:, 1])
    yield "a channel drops 5 ms", with_second(slipped), heard
    yield "a channel's gain steps by 6 dB", with_second(audio[:, 1] * (1 + is_late)), heard
    yield "the channels swap places", np.where(is_late[:, None], audio[:, ::-1], audio), heard
    yield "a close microphone each, with bleed 24 dB down", (heard + 0.06 * heard[::-1]).T, heard
    loudspeaker = np.r_[np.zeros(rate * 3 // 10), 0.4, random.normal(0, 0.02, rate // 100)]
    microphone = heard[0] + fftconvolve(heard[1], loudspeaker)[:length]
    yield "the system's track reaches a microphone 300 ms later", np.c_[microphone, heard[1]], heard
    long = np.zeros((2, 300 * rate, 2), np.float32)
    long[0] = np.resize(images[0], long[0].shape)
    long[1, 131 * rate : 136 * rate] = images[1, : 5 * rate]
    noise = 0.003 * audio.std() * random.standard_normal(long[0].shape, np.float32)
    yield "someone speaks for 5 s of 5 minutes", long.sum(axis=0) + noise, long[:, :, 0]


def array_cases(audio: np.ndarray, images: np.ndarray, rate: int) -> Iterator[Case]:
    yield "nothing, on four microphones", audio, images[:, :, 0]
    transform = ShortTimeFFT.from_window("hann", rate, 512, 384)
    beam = transform.stft(audio.mean(axis=1))
    beam *= np.clip(1 - np.median(abs(beam), axis=1, keepdims=True) / (abs(beam) + 1e-9), 0.05, 1)
    loudness = np.linalg.norm(beam, axis=0)
    voice = transform.istft(beam / np.sqrt(loudness / loudness.mean() + 0.1), k1=len(audio))
    yield "the array's processed output on channel 1", np.c_[voice, audio], images[:, :, 0]


def measure(scene: Scene) -> dict[str, list[float]]:
    """The weakest source's SDR in each case: with repairs, and as if there were none."""
    (audio, rate), figures = scene.mixture(), defaultdict(list)
    cases = pair_cases if audio.shape[1] == 2 else array_cases
    for what, recording, wanted in cases(audio, np.array(scene.images()), rate):
        for settings in ([], ["repair=false", "reference_microphone=1"]):
            recipe = bss_cli.load_recipe("auto", settings)
            sources = bss_cli.separate(recording, rate, recipe, sources=2, threads=1).sources
            scores = bss_cli.evaluate(sources, wanted, rate)["bss_eval"]["sdr_db"]
            figures[what].append(min(score or 0.0 for score in scores))
    return figures


def repairs(scenes: Sequence[Scene]) -> None:
    """On the first two scenes with two sources and two microphones, and the same with four."""
    pairs = [scene for scene in scenes if scene.facts["sources"] == 2]
    channels = [sf.info(scene.folder / "mix.wav").channels for scene in pairs]
    chosen = [pairs[k] for count in (2, 4) for k in np.flatnonzero(np.equal(channels, count))[:2]]
    rows = defaultdict(list)
    for figures in on_all_cores(measure, zip(chosen)):
        for what, both in figures.items():
            rows[what].append(both)
    table = [[what, *np.mean(both, axis=0)] for what, both in rows.items()]
    print_table("The weakest source's SDR, dB", ["what happened", "`auto`", "unrepaired"], table)

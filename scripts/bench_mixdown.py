"""The benchmark's table of mixdowns, beside a chain of ffmpeg's filters on the microphones.

Each podcast gets the faults of a real one: the first person is 12 dB fainter from halfway through
their speech on, every microphone hums, and all pause for three seconds at the end.
"""

import re
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile as sf
from bench_speed import BSS
from pystoi import stoi
from scenes import Scene, on_all_cores, print_table
from scipy.signal import welch

import bss_cli
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.mixdowns.levelling import loudness_of
from bss_cli.mixdowns.loudness import weighted_powers

MAINS_HZ, PAUSE_SECONDS = 50.03, 3
HARMONICS = np.array([1, 2, 3, 5, 7])


def faulty(scene: Scene) -> tuple[np.ndarray, int, float]:
    """The recording, its rate, and the time of the step."""
    (audio, rate), images = scene.mixture(), np.array(scene.images())
    noise, spans = audio - images.sum(axis=0), [t[1:] for t in scene.facts["turns"] if t[0] == 0]
    ends = np.cumsum([b - a for a, b in spans])
    k = int(np.searchsorted(ends, ends[-1] / 2))
    step = spans[k][1] - (ends[k] - ends[-1] / 2)
    images[0, round(step * rate) :] /= 4
    audio = np.r_[images.sum(axis=0) + noise, noise[: PAUSE_SECONDS * rate]]
    phases = np.outer(np.arange(len(audio)) * 2 * np.pi * MAINS_HZ / rate, HARMONICS)
    hums = [np.sin(phases + m) @ (1 / HARMONICS) for m in range(audio.shape[1])]
    return audio + 0.03 * audio.std() * np.transpose(hums), rate, step


def by_ffmpeg(path: Path, out: Path, channels: int) -> None:
    tracks = "".join(f"[0]pan=mono|c0=c{m},dynaudnorm[t{m}];" for m in range(channels))
    inputs = "".join(f"[t{m}]" for m in range(channels))
    chain = f"{tracks}{inputs}amix={channels},pan=stereo|c0=c0|c1=c0,loudnorm=I=-16:TP=-1.5"
    options = "-filter_complex", chain, "-ar", "44100", "-b:a", "128k"
    subprocess.run(["ffmpeg", "-v", "error", "-i", path, *options, out], check=True)


def ebur128(path: Path) -> tuple[float, float]:
    """ffmpeg's integrated loudness and true peak."""
    command = ["ffmpeg", "-i", path, "-af", "ebur128=peak=true", "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True).stderr.partition("Summary")[2]
    return tuple(float(re.search(rf"{key}: +(\S+)", log)[1]) for key in ("I", "Peak"))


def measure(signal: np.ndarray, rate: int, scene: Scene, step: float) -> np.ndarray:
    """Against the whole: the person who is furthest off, the last pause, and the hum in it."""
    powers = weighted_powers(in_memory(signal[:, None], rate), rate // 10)[:, 0]
    times, whole = np.arange(len(powers)) / 10, loudness_of(powers, np.ones(len(powers)))
    speaks = np.zeros((scene.facts["sources"], len(times)), bool)
    for who, start, end in scene.facts["turns"]:
        speaks[who] |= (start < times) & (times < end)
    alone = speaks & (speaks.sum(axis=0) == 1)
    parts = [alone[0] & (times < step), alone[0] & (times > step), *alone[1:]]
    off = np.nanmax([abs(loudness_of(powers, part) - whole) for part in parts])
    hz, density = welch(signal[-2 * rate : -rate // 10], rate, nperseg=rate)
    is_hum = np.abs(hz[:, None] - MAINS_HZ * HARMONICS).min(axis=1) < 2
    return np.r_[off, 10 * np.log10([density[~is_hum].sum(), density[is_hum].sum()]) - whole]


def one_scene(scene: Scene) -> list[np.ndarray]:
    (audio, rate, step), (plain, _) = faulty(scene), scene.mixture()
    with tempfile.TemporaryDirectory() as name:
        sf.write(path := Path(name, "mix.wav"), audio, rate, "FLOAT")
        options = "-c", "adaptive", "--export", "mp3", "-o", name, "-q", "-j", "1"
        subprocess.run([*BSS, "separate", path, *options], check=True, stderr=subprocess.DEVNULL)
        by_ffmpeg(path, theirs := Path(name, "theirs.mp3"), audio.shape[1])
        quietest = np.min([measure(own, rate, scene, step) for own in audio.T], axis=0)
        rows = []
        for file in Path(name, "mix/mixdown.mp3"), theirs:
            decoded, decoded_rate = bss_cli.read_audio(file)
            off, pause, hum = measure(decoded.mean(axis=1), decoded_rate, scene, step)
            rows.append([off, pause - quietest[1], hum - quietest[2], *ebur128(file)])
    result = bss_cli.separate(plain, rate, "adaptive", threads=1)
    even = (result.sources / np.quantile(np.abs(result.sources), 0.99, axis=0)).sum(axis=1)
    mixes = bss_cli.mixdown(result, stereo=True)[:, 0], bss_cli.mixdown(result)
    return [*rows, [stoi(even, mix, rate) for mix in mixes]]


def mixdowns(scenes: Sequence[Scene]) -> None:
    podcasts = [(scene,) for scene in scenes if scene.family == "podcast"]
    ours, theirs, intelligibility = zip(*on_all_cores(one_scene, podcasts), strict=True)
    rows = [
        [name, *(f"{own.min():.1f} to {own.max():.1f}" for own in np.transpose(figures))]
        for name, figures in {"`--export mp3`": ours, "ffmpeg's chain": theirs}.items()
    ]
    headings = ["mix", "person furthest off, LU", "pause, dB", "hum, dB", "LUFS", "true peak, dB"]
    print_table(f"Mixdowns of {len(podcasts)} podcasts", headings, rows)
    stereo, mono = np.min(intelligibility, axis=0)
    print(f"\nWithout the faults, the least STOI is {stereo:.3f}, and {mono:.3f} in mono.")

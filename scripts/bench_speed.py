"""The benchmark's speed tables. Contenders take turns, and each figure is their median."""

import os
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, islice, zip_longest
from pathlib import Path

import numpy as np
import peers
import soundfile as sf
from render_scenes import render, speech_files, with_treble
from scenes import Scene, print_table
from scipy.signal import fftconvolve, resample_poly

from bss_cli import load_recipe
from bss_cli.core.dsp.mixture import whiten
from bss_cli.core.dsp.stft import Framing, fast_length, stft
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.methods import ica

BSS = [sys.executable, "-m", "bss_cli"]

# A child's peak memory starts at its parent's, so a small process stands in between.
# Scratch files have no names, and only Linux shows them from outside.
_MEASURER = """
import contextlib, glob, os, resource, subprocess, sys, threading, time
start, scratch = time.perf_counter(), [0]
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
def watch():
    while not time.sleep(0.2):
        with contextlib.suppress(OSError):
            files = map(os.stat, glob.glob(f"/proc/{child.pid}/fd/*"))
            scratch.append(sum(file.st_size for file in files if not file.st_nlink))
threading.Thread(target=watch, daemon=True).start()
assert child.wait() == 0
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak, max(scratch))
"""


def process_with_scratch(*command: object) -> tuple[float, float, float]:
    """A whole process's seconds, its or its largest child's peak MB, and its scratch files' MB."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    line = [sys.executable, "-c", _MEASURER, *map(str, command)]
    output = subprocess.run(line, check=True, stdout=subprocess.PIPE, env=environment).stdout
    seconds, peak, scratch = map(float, output.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), scratch / 1e6


def process(*command: object) -> tuple[float, float]:
    return process_with_scratch(*command)[:2]


def separating(path: Path, recipe: str, scratch: Path, *options: object) -> list[object]:
    return [*BSS, "separate", path, "-c", recipe, "-o", scratch / "out", "--overwrite", *options]


def at_rate(audio: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    """Audio (sample, channel) at another rate; with treble, if it had none and now has room."""
    audio = resample_poly(audio, wanted, rate, axis=0)
    is_dull = rate <= 16_000 and wanted >= 44_100
    return np.transpose([with_treble(own, wanted) for own in audio.T]) if is_dull else audio


def timed(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def in_turns(contenders: Sequence[Callable[[], object]], repeats: int) -> np.ndarray:
    return np.median([[measure() for measure in contenders] for _ in range(repeats)], axis=0)


def square_scenes(scenes: Sequence[Scene]) -> dict[int, list[Scene]]:
    """Scenes with as many microphones as sources, by that number; those nearest 10 s long."""
    groups: dict[int, list[tuple[float, Scene]]] = {}
    for scene in scenes:
        info = sf.info(scene.folder / "mix.wav")
        if info.channels == scene.facts["sources"]:
            groups.setdefault(info.channels, []).append((abs(info.duration - 10), scene))
    return {
        count: [scene for off, scene in group if off <= min(off for off, _ in group) + 0.5]
        for count, group in sorted(groups.items())
    }


def kernels(scenes: Sequence[Scene], repeats: int) -> None:
    """From one STFT to demixing matrices, in 50 iterations. Our time includes the whitening."""
    import pyroomacoustics as pra
    from ssspy.bss.fdica import NaturalGradLaplaceFDICA

    def theirs(name: str, spectrogram: np.ndarray) -> float:
        if name == "natural-gradient":
            bare = {"permutation_alignment": False, "scale_restoration": False}
            separator = NaturalGradLaplaceFDICA(record_loss=False, **bare)
            call, axes = partial(separator, n_iter=peers.ITERATIONS), (1, 0, 2)
        else:
            function = getattr(pra.bss, name)
            call, axes = partial(function, n_iter=peers.ITERATIONS, proj_back=False), (2, 0, 1)
        frames = np.ascontiguousarray(spectrogram.transpose(axes), complex)
        with warnings.catch_warnings(action="ignore"):
            return timed(partial(call, frames / np.abs(frames).max()))

    def ours(name: str, audio: np.ndarray, rate: int, framing: Framing) -> float:
        stops = ["ica.tolerance=0"] if name == "natural-gradient" else []
        settings = load_recipe(name, [f"ica.iterations={peers.ITERATIONS}", *stops]).ica
        method = ica.separate_bins
        with using_threads(usable_cores()):
            whole = timed(lambda: method(whiten(audio, rate, framing, audio.shape[1]), settings))
            return whole - timed(partial(stft, audio, framing))

    rows = []
    groups = square_scenes(scenes)
    for name, peer in {
        "auxiva": "pyroomacoustics",
        "natural-gradient": "ssspy",
        "ilrma": "pyroomacoustics",
    }.items():
        for count in sorted({min(groups), max(groups)}):
            audio, rate = groups[count][0].mixture()
            frame = fast_length(0.256 * rate)
            framing = Framing(frame, frame // 4)
            contenders = [
                partial(theirs, name, stft(audio, framing)),
                partial(ours, name, audio, rate, framing),
            ]
            slow, fast = in_turns(contenders, repeats)
            rows.append(
                [f"`{name}`", peer, count, f"{fast:.3f}", f"{slow:.2f}", f"{slow / fast:.1f}×"]
            )
    headings = ["method", "peer", "channels", "ours, s", "theirs, s", "ratio"]
    print_table("One method, in process", headings, rows)


def folder(scenes: Sequence[Scene], count: int, repeats: int, scratch: Path) -> None:
    groups = [list(islice(cycle(group), count)) for group in square_scenes(scenes).values()]
    inputs = scratch / "folder"
    inputs.mkdir()
    for number, scene in enumerate(
        [scene for row in zip_longest(*groups) for scene in row][:count]
    ):
        shutil.copy(scene.folder / "mix.wav", inputs / f"{number}.wav")
    commands = {
        "`gl3lo`": separating(inputs, "gl3lo", scratch, "-q"),
        "pyroomacoustics ILRMA in a loop": [
            sys.executable,
            peers.__file__,
            inputs,
            scratch / "pra",
        ],
        "`auto`": separating(inputs, "auto", scratch, "-q"),
        "`adaptive`": separating(inputs, "adaptive", scratch, "-q"),
    }
    process(*commands["`adaptive`"])  # a first run would compile
    medians = in_turns([partial(process, *command) for command in commands.values()], repeats)
    results = dict(zip(commands, medians, strict=True))
    slow = results["pyroomacoustics ILRMA in a loop"][0]
    rows = [[label, s, f"{slow / s:.1f}×", f"{mb:.0f}"] for label, (s, mb) in results.items()]
    headings = ["command", "seconds", "ratio", "MB, largest process"]
    print_table(f"A folder of {count} mixtures, whole process", headings, rows)


def single_files(scenes: Sequence[Scene], repeats: int, scratch: Path) -> None:
    groups = square_scenes(scenes)
    stereo = groups[min(groups)][0].folder / "mix.wav"
    widest = groups[max(groups)][0]
    (audio, rate), slow, bright = widest.mixture(), widest.folder / "mix.wav", scratch / "48k.wav"
    sf.write(bright, at_rate(audio, rate, 48_000), 48_000, "FLOAT")
    few, many = (f"{count} channels" for count in (min(groups), max(groups)))
    commands = {
        f"`gl3lo`, {few}": separating(stereo, "gl3lo", scratch),
        f"`auto`, {few}": separating(stereo, "auto", scratch),
        f"`auto`, {many}": separating(slow, "auto", scratch),
        "the same with `--jobs 1`": separating(slow, "auto", scratch, "-j", 1),
        f"`auto`, {many}, 48 kHz with treble": separating(bright, "auto", scratch),
        f"`adaptive`, {many}": separating(slow, "adaptive", scratch),
    }
    results = in_turns([partial(process, *c) for c in commands.values()], 2 * repeats - 1)
    rows = [
        [label, f"{s:.2f}", f"{mb:.0f}"] for label, (s, mb) in zip(commands, results, strict=True)
    ]
    print_table("One file, whole process", ["command", "seconds", "MB"], rows)


def high_rates(speech: Path, repeats: int, scratch: Path) -> None:
    """Two minutes of stereo in which people never stop talking, at 16 and at 96 kHz."""
    rows = []
    for name in "two", "seated", "crowd":
        render(name, 0, 0, 16_000, speech_files(str(speech)), scratch, seconds=120)
        audio, commands = sf.read(next(scratch.glob(f"*/{name}-01/mix.wav")))[0], []
        for rate in 16_000, 96_000:
            sf.write(path := scratch / f"{rate}.wav", at_rate(audio, 16_000, rate), rate, "PCM_24")
            commands.append(partial(process, *separating(path, "adaptive", scratch, "-q")))
        (low, _), (high, peak) = in_turns(commands, repeats)
        rows.append([name, low, high, f"{high / low:.2f}×", f"{peak:.0f}"])
    headings = ["family", "seconds at 16 kHz", "at 96 kHz", "ratio", "MB at 96 kHz"]
    print_table("`adaptive` at a high rate, whole process", headings, rows)


def write_long(path: Path, scenes: Sequence[Scene], channels: int, seconds: int, rate: int) -> None:
    """The scenes' sources through short random rooms, repeated to any length."""
    random = np.random.default_rng(0)
    piece, decay = np.zeros((10 * rate, channels)), np.exp(-np.arange(rate // 10) / (0.015 * rate))
    sources = ((image[:, 0], scene) for scene in cycle(scenes) for image in scene.images())
    for dry, scene in islice(sources, channels):
        signal = np.resize(resample_poly(dry, rate, scene.mixture()[1]), len(piece))
        room = random.standard_normal((len(decay), channels)) * decay[:, None]
        piece += fftconvolve(signal[:, None], room, axes=0)[: len(piece)]
    with sf.SoundFile(path, "w", rate, channels, "PCM_24") as file:
        for _ in range(seconds // 10):
            file.write(piece * 0.8 / np.abs(piece).max())


def wide(scenes: Sequence[Scene], scratch: Path) -> None:
    """`auto` with as many sources as channels."""
    rows = []
    for channels, seconds, rate in (8, 10, 16_000), (8, 60, 48_000), (16, 60, 48_000):
        write_long(scratch / "long.wav", scenes, channels, seconds, rate)
        took, peak = process(*separating(scratch / "long.wav", "auto", scratch, "-q"))
        rows.append([channels, rate // 1000, seconds, took, f"{peak:.0f}"])
    print_table("Many channels", ["channels", "kHz", "audio, s", "seconds", "MB"], rows)

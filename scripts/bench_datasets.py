"""The benchmark's parts for live streams and for large data sets."""

import csv
import io
import os
import subprocess
import threading
import time
from collections.abc import Sequence
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import IO

import numpy as np
import peers
import soundfile as sf
from bench_real import si_sdr
from bench_speed import BSS, at_rate, process, square_scenes
from scenes import Scene, on_all_cores, print_table

import bss_cli

SETTLED_SECONDS, STARTING_SECONDS, PIPED_SECONDS = 6, 2, 40
ONLINE_SETTINGS = [(ms, forgetting) for ms in (128, 256) for forgetting in (0.96, 0.99)]


def live(scenes: Sequence[Scene]) -> None:
    seated = [(scene,) for scene in scenes if scene.family == "seated"]
    gains = np.array(on_all_cores(_live_gains, seated))
    names = ["`bss live`", "online AuxIVA, the best of four settings", "`auto` on the whole file"]
    rows = [[name, own.mean(), own.min()] for name, own in zip(names, gains.T, strict=True)]
    print_table(f"Live, on {len(gains)} scenes", ["method", "SI-SDR gain, dB", "worst scene"], rows)


def _live_gains(scene: Scene) -> list[float]:
    (audio, rate), truth = scene.mixture(), np.array(scene.images())[..., 0]

    def gain(outputs: np.ndarray) -> float:
        """From the second in which all have settled, in one order of the outputs throughout."""
        settled = slice(SETTLED_SECONDS * rate, None)
        signals = np.c_[audio[:, 0], outputs][settled]
        table = np.array([si_sdr(true[settled, None], signals) for true in truth[:2]])
        return max(np.mean(table[[0, 1], order] - table[:, 0]) for order in ([1, 2], [2, 1]))

    separator = bss_cli.LiveSeparator(rate, audio.shape[1], wait=True)
    online = (peers.online_auxiva(audio, ms * rate // 1000, past) for ms, past in ONLINE_SETTINGS)
    return [
        gain(np.r_[separator.process(audio), separator.finish()]),
        max(map(gain, online)),
        gain(bss_cli.separate(audio, rate, "auto", threads=1).sources),
    ]


def live_pipe(scenes: Sequence[Scene]) -> None:
    """The widest still scene at 48 kHz, again and again through a pipe in real time."""
    groups = square_scenes(scenes)
    audio = at_rate(*groups[max(groups)][0].mixture(), 48_000)
    samples = (audio * 30_000 / np.abs(audio).max()).astype("<i2")
    blocks = np.resize(samples, (100 * PIPED_SECONDS, 480, channels := audio.shape[1]))
    command = [*BSS, "live", "--raw", f"s16le,48000,{channels}"]
    child = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    due = time.perf_counter() + STARTING_SECONDS + np.arange(len(blocks)) / 100
    threading.Thread(target=_feed, args=(child.stdin, blocks, due)).start()
    read = partial(io.BufferedReader(child.stdout).read, blocks[0].nbytes)
    delays = [time.perf_counter() for _ in iter(read, b"")] - due
    usage = os.wait4(child.pid, 0)[2]
    row = [f"{delay:.2f}" for delay in np.quantile(delays, [0.5, 0.99])]
    row.append((usage.ru_utime + usage.ru_stime) / PIPED_SECONDS)
    headings = ["median delay, s", "99% within, s", "cores"]
    print_table(f"Live, {channels} channels at 48 kHz in real time", headings, [row])


def _feed(pipe: IO[bytes], blocks: np.ndarray, due: np.ndarray) -> None:
    with pipe:
        for block, when in zip(blocks, due, strict=True):
            time.sleep(max(when - time.perf_counter(), 0))
            pipe.write(block.tobytes())


def manifest(scenes: Sequence[Scene], count: int, scratch: Path) -> None:
    """`count` recordings of 3 s, each with its references."""
    groups, rows = square_scenes(scenes), []
    for number, scene in enumerate(islice(cycle(groups[min(groups)]), count)):
        (audio, rate), folder = scene.mixture(), scratch / "set" / str(number)
        own = slice(start := number * 997 % max(1, len(audio) - 3 * rate), start + 3 * rate)
        (folder / "refs").mkdir(parents=True)
        sf.write(folder / "mix.wav", audio[own], rate)
        for k, image in enumerate(scene.images()):
            sf.write(folder / f"refs/{k}.wav", image[own, 0], rate)
        rows.append([f"{number}/mix.wav", number, scene.facts["sources"], f"{number}/refs"])
    for name, columns in ("separate", 3), ("eval", 4):
        with (scratch / f"set/{name}.csv").open("w", newline="") as file:
            table = [["input", "name", "sources", "refs"], *rows]
            csv.writer(file).writerows(row[:columns] for row in table)
    out, sheet = scratch / "results", partial(Path, scratch, "set")
    separating = "separate", "--manifest", sheet("separate.csv"), "-c", "auto", "-o", out
    commands = {
        "`separate`, with `auto`": separating,
        "the same again, which skips all": separating,
        "`eval`": ("eval", out, "--manifest", sheet("eval.csv"), "--table", scratch / "scores.csv"),
    }
    results = {label: process(*BSS, *words, "-q") for label, words in commands.items()}
    lines = [[label, seconds, f"{peak:.0f}"] for label, (seconds, peak) in results.items()]
    print_table(
        f"A manifest of {count} files", ["command", "seconds", "MB, largest process"], lines
    )

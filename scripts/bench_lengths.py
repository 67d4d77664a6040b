"""The benchmark's table of lengths: each kind of work on a scene, and on ten times as much."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile as sf
from bench_speed import BSS, at_rate, process_with_scratch, separating
from scenes import Scene, print_table

CASES = [
    # the recipe, the scene's family, kHz, and the shorter length in minutes
    ("adaptive", "close", 48, 6),
    ("adaptive", "table", 16, 6),
    ("adaptive", "crowd", 16, 2),
    ("auto", "two", 48, 6),
    ("bleed", "close", 48, 2),
    ("cacgmm", "two", 16, 2),
    ("fastmnmf", "two", 16, 2),
]
TRANSCRIBED_MINUTES = 2


def write_repeated(path: Path, scene: Scene, khz: int, minutes: int) -> None:
    audio = at_rate(*scene.mixture(), 1000 * khz)
    with sf.SoundFile(path, "w", 1000 * khz, audio.shape[1], "PCM_24") as file:
        for _ in range(round(60_000 * minutes * khz / len(audio))):
            file.write(audio * (0.8 / np.abs(audio).max()))


def lengths(scenes: Sequence[Scene], model: str | None, scratch: Path) -> None:
    """The mixdown and any transcript are those of the first case."""
    firsts = {scene.family: scene for scene in reversed(scenes)}
    path, result, rows = scratch / "long.wav", scratch / "out/long", []

    def measure(label: str, minutes: int, folder: Path, *command: object) -> None:
        seconds, *sizes = process_with_scratch(*command, "-q")
        report = json.loads((folder / "report.json").read_text())
        sizes.append(sum(file.stat().st_size for file in folder.iterdir()) / 1e6)
        found = report["plan"]["engine"], len(report["sources"]), report["input"]["channels"]
        rows.append([label, *found, minutes, f"{seconds:.0f}", *map(round, sizes)])

    for case in (one for one in CASES if one[1] in firsts):
        recipe, family, khz, shorter = case
        for minutes in shorter, 10 * shorter:
            write_repeated(path, firsts[family], khz, minutes)
            label = f"`{recipe}`, {family}, {khz} kHz"
            measure(label, minutes, result, *separating(path, recipe, scratch))
            if case is CASES[0]:
                mixing = "revise", result, "--export", "mp3", "-o", (copy := scratch / "out/mixed")
                measure("`revise --export mp3`", minutes, copy, *BSS, *mixing)
            shutil.rmtree(scratch / "out")
    for minutes in (TRANSCRIBED_MINUTES, 10 * TRANSCRIBED_MINUTES) if model else ():
        write_repeated(path, firsts["close"], 48, minutes)
        process_with_scratch(*separating(path, "adaptive", scratch, "-q"))
        measure("`transcribe`", minutes, result, *BSS, "transcribe", result, "--model", model)
    headings = ["work", "engine", "sources", "channels", "minutes", "seconds", "MB"]
    print_table("Ten times the length", [*headings, "scratch MB", "result MB"], rows)

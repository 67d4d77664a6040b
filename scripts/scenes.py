"""What the measuring scripts share: folders of scenes, running many, and Markdown tables.

A scene is a folder with mix.wav, refs/ (one image per source) and scene.json, which holds
`family`, `sources` and, where known, `positions_m`, `angles_deg` and `turns`, each of which is
a talker's number from 0, a start and an end. `heard_at` has each source's own microphone, counted
from 0; without it, that is the first.
"""

import json
import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import soundfile as sf


@dataclass(frozen=True)
class Scene:
    """One scene's folder and facts."""

    folder: Path
    facts: dict[str, Any]

    @property
    def family(self) -> str:
        """The group whose scenes are averaged."""
        return self.facts.get("family", self.folder.name)

    def mixture(self) -> tuple[np.ndarray, int]:
        """The audio (sample, channel) and its rate."""
        return sf.read(self.folder / "mix.wav", dtype="float32")

    def images(self) -> list[np.ndarray]:
        """Each source at the microphones, (sample, channel)."""
        return [sf.read(path, dtype="float32")[0] for path in sorted(self.folder.glob("refs/*"))]


def scenes_in(folder: Path) -> list[Scene]:
    found = sorted([*folder.glob("*/scene.json"), *folder.glob("*/*/scene.json")])
    return [Scene(path.parent, json.loads(path.read_text())) for path in found]


def find_scenes(folder: Path) -> list[Scene]:
    if not (scenes := scenes_in(folder)):
        raise SystemExit(f"{folder}: no */scene.json in this folder.")
    return scenes


def annotated_recordings(folder: Path) -> list[Path]:
    """The audio files at any depth that have an RTTM file of the same name beside them."""
    audio = (path for path in sorted(folder.rglob("*")) if path.suffix.lower() in (".wav", ".flac"))
    return [path for path in audio if path.with_suffix(".rttm").is_file()]


def senko_path(recording: Path) -> Path:
    """Where senko_turns.py puts a recording's turns."""
    return recording.with_suffix(".senko.rttm")


def on_all_cores(function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Run tasks in processes with one BLAS thread each."""
    with patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
        pool = multiprocessing.get_context("spawn").Pool()
    with pool:
        return pool.starmap(function, tasks, chunksize=1)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [headings, ["---"] * len(headings), *rows]
    print(f"\n### {title}\n")
    for line in lines:
        cells = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in line)
        print(f"| {' | '.join(cells)} |", flush=True)

"""What the measuring scripts share: folders of scenes, running many, and Markdown tables.

A scene is a folder with mix.wav, refs/ (one image per source) and scene.json, which holds
`family`, `sources` and, where known, `positions_m`, `angles_deg` and `turns`, each of which is
a talker's number from 0, a start and an end.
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


def find_scenes(folder: Path) -> list[Scene]:
    found = sorted([*folder.glob("*/scene.json"), *folder.glob("*/*/scene.json")])
    if not found:
        raise SystemExit(f"{folder}: no */scene.json in this folder.")
    return [Scene(path.parent, json.loads(path.read_text())) for path in found]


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

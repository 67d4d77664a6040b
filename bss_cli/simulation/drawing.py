"""Draws random scenes from a folder of dry sources."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bss_cli.audio.reading import FileError, audio_files_in, natural_order, open_audio
from bss_cli.simulation.scene import Scene

DRAWN_SECONDS = 10
_LINE_ARC = 20, 160
"""The range of source angles for a linear array, in degrees from its axis.

Such an array cannot tell its two sides apart, and barely resolves angles near its axis.
"""


class Range(NamedTuple):
    """The bounds of a uniformly drawn parameter. Equal bounds give a fixed value."""

    low: float
    high: float


def talkers_in(folder: Path, out: Path, count: int, seconds: float) -> list[dict[Path, float]]:
    """Each talker's files below a folder, with their lengths in seconds.

    Each subfolder is one talker, as in LibriSpeech. Files that last at least `seconds` are
    preferred.
    """
    below = (one for one in folder.rglob("*") if one.is_dir())
    places = [one for one in (folder, *below) if not one.resolve().is_relative_to(out.resolve())]
    files = sorted((file for one in places for file in audio_files_in(one)), key=natural_order)
    paths = [file.relative_to(folder).parts for file in files]
    # Find the shallowest folder level with at least `count` entries. Each entry there is a talker.
    depths = range(1, max(map(len, paths), default=0) + 1)
    depth = next((n for n in depths if len({parts[:n] for parts in paths}) >= count), None)
    if depth is None:
        raise FileError(
            f"{folder}: it has {len(files)} audio files, and a scene needs {count}. "
            "Add dry recordings, or lower -n."
        )
    talkers = defaultdict[tuple[str, ...], dict[Path, float]](dict)
    for file, parts in zip(files, paths, strict=True):
        audio = open_audio(file)
        talkers[parts[:depth]][file] = audio.length / audio.rate
    long = [{x: s for x, s in own.items() if s >= seconds} for own in talkers.values()]
    return list(filter(None, long)) if sum(map(bool, long)) >= count else list(talkers.values())


def with_drawn_values(scene: Scene, ranges: Mapping[str, Range], seed: int) -> Scene:
    """Draw the scene's SNR and room parameters uniformly from their `ranges`."""
    random = np.random.default_rng([seed, 1])
    values: dict[str, Any] = {
        key: low if low == high else round(random.uniform(low, high), 3)
        for key, (low, high) in ranges.items()
    }
    snr_db = values.pop("snr_db", None)
    return replace(scene, snr_db=snr_db, room=replace(scene.room, **values), seed=seed)


def with_drawn_sources(scene: Scene, talkers: list[dict[Path, float]], count: int) -> Scene:
    """Choose `count` random talkers and a random excerpt of each talker's speech.

    Their angles are random too, unless the scene already has angles.
    """
    random = np.random.default_rng([scene.seed, 2])
    chosen = [talkers[k] for k in random.choice(len(talkers), count, replace=False)]
    files = dict(list(own.items())[random.integers(len(own))] for own in chosen)
    seconds = min(scene.seconds or DRAWN_SECONDS, *files.values())
    starts = tuple(int(1000 * random.uniform(0, s - seconds)) / 1000 for s in files.values())
    first, last = _LINE_ARC if scene.room.shape == "line" or scene.microphones < 3 else (0, 360)
    # Split the range of angles into one sector per source. Draw each angle away from its sector's
    # edges, so that no two sources coincide.
    shares = (np.arange(count) + random.uniform(0.15, 0.85, count)) / count
    turn = random.uniform(0, 360) * (last == 360)
    angles = ((first + turn + (last - first) * shares) % 360).round(1).tolist()
    angles = scene.angles or tuple(angles)
    return replace(scene, dry=tuple(files), starts=starts, seconds=seconds, angles=angles)

"""Renders one scene from its description, and writes it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.errors import BssError
from bss_cli.simulation.files import read_dry, read_responses, write_scene
from bss_cli.simulation.mixing import convolved, diffused, early_part, mix
from bss_cli.simulation.rooms import Room, measured_rt60, simulate


@dataclass(frozen=True)
class Scene:
    """The parameters of a simulated scene. `room` and `angles` are unused if it has `responses`."""

    dry: tuple[Path, ...]
    responses: tuple[Path, ...]
    room: Room
    angles: tuple[float, ...]
    microphones: int
    snr_db: float | None
    is_diffuse: bool
    equalize: bool
    seed: int
    rate: int | None  # the sample rate, or None to use the first source's rate
    seconds: float | None  # the duration, or None to use the longest source's duration
    starts: tuple[float, ...] = ()  # the offset into each dry source, in seconds


def render(scene: Scene, folder: Path) -> dict[str, Any]:
    """Write the scene's files, and return what scene.json holds."""
    try:
        dry, rate = read_dry(scene.dry, scene.rate, scene.starts, scene.seconds)
        if scene.responses:
            responses = read_responses(scene.responses, rate)
        else:
            responses = simulate(scene.room, scene.angles, scene.microphones, rate)
        shape = max(map(len, dry)), responses[0].shape[1]
        mixed = mix(dry, responses, scene.equalize, scene.snr_db, _noise(scene, shape, rate))
        early = convolved(dry, [early_part(response, rate) for response in mixed.responses])
        facts = _facts(scene, shape, rate, measured_rt60(responses, rate))
        images = {"refs/image": list(mixed.images), "early/image": list(early)}
        write_scene(folder, mixed.mixture, images | {"irs/ir": mixed.responses}, rate, facts)
    except MemoryError:
        raise BssError(
            "out of memory. Use shorter sources, fewer microphones or a lower --rt60."
        ) from None
    return facts


def _noise(scene: Scene, shape: tuple[int, int], rate: int) -> Array | None:
    if scene.snr_db is None:
        return None
    white = np.random.default_rng(scene.seed).standard_normal(shape)
    return diffused(white, scene.room.positions(shape[1]), rate) if scene.is_diffuse else white


def _facts(scene: Scene, shape: tuple[int, int], rate: int, rt60: float) -> dict[str, Any]:
    facts = {
        "sources": len(scene.dry),
        "microphones": shape[1],
        "rate": rate,
        "seconds": round(shape[0] / rate, 3),
        "dry": [path.name for path in scene.dry],
        "starts_s": list(scene.starts) or [0] * len(scene.dry),
        "snr_db": scene.snr_db,
        "noise": None if scene.snr_db is None else "diffuse" if scene.is_diffuse else "white",
        "seed": scene.seed,
        "measured_rt60": round(rt60, 3),
    }
    if scene.responses:
        return facts | {"responses": [path.name for path in scene.responses]}
    room = scene.room
    return facts | {
        "room_m": list(room.size),
        "rt60": room.rt60,
        "spacing_m": room.spacing,
        "distance_m": room.distance,
        "angles_deg": list(scene.angles),
        "positions_m": (room.positions(shape[1])[:, :2].round(5) + 0).tolist(),
    }

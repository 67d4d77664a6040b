"""The benchmark's tables for sources that sound at once: noise, movement, crowds and halls.

A scene with targets.wav is scored against that, one channel per source. One whose `rt60` is 0.6 s
or more is separated with `dereverb`.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import peers
import soundfile as sf
from scenes import Scene, on_all_cores, print_table

import bss_cli

CLEARLY_BETTER_DB = 4


def is_hall(scene: Scene) -> bool:
    return scene.facts.get("rt60", 0) >= 0.6


def improvement(scene: Scene, sources: np.ndarray) -> float:
    """The mean SDR improvement in dB at the first microphone; a source without an output gets 0."""
    (audio, rate), path = scene.mixture(), scene.folder / "targets.wav"
    targets = [image[:, 0] for image in scene.images()]
    if path.exists():
        targets = list(sf.read(path, always_2d=True)[0].T)
    scores = bss_cli.evaluate(sources, targets, rate, mixture=audio[:, 0])
    return float(np.mean([gain or 0 for gain in scores["bss_eval"]["sdr_improvement_db"]]))


def ours(recipe: str, is_told: bool, scene: Scene) -> tuple[np.ndarray, list[str]]:
    count = scene.facts["sources"] if is_told else None
    result = bss_cli.separate(
        *scene.mixture(), recipe, sources=count, threads=1, dereverb=is_hall(scene)
    )
    return result.sources, [warning.code for warning in result.warnings]


def fastmnmf2(scene: Scene) -> tuple[np.ndarray, list[str]]:
    audio, rate = scene.mixture()
    audio = peers.dereverberate(audio, rate) if is_hall(scene) else audio
    frame, count = 4 * round(0.064 * rate), scene.facts["sources"]
    try:
        return peers.separate("pyroomacoustics FastMNMF2", audio, frame, count), []
    except np.linalg.LinAlgError:
        return audio[:, :1], []


METHODS: dict[str, Callable[[Scene], tuple[np.ndarray, list[str]]]] = {
    "`adaptive`": partial(ours, "adaptive", False),
    "`auto`": partial(ours, "auto", False),
    "`cacgmm`": partial(ours, "cacgmm", True),
    "`fastmnmf`": partial(ours, "fastmnmf", True),
    "FastMNMF2": fastmnmf2,
}


def measure(scene: Scene, method: str) -> tuple[float, int, bool, float]:
    """SDRi, the number of outputs, whether it points to `adaptive`, and the seconds."""
    start = time.perf_counter()
    sources, codes = METHODS[method](scene)
    seconds = time.perf_counter() - start
    return improvement(scene, sources), sources.shape[1], "try-adaptive" in codes, seconds


def field(scenes: Sequence[Scene], with_peer: bool) -> None:
    scenes = [scene for scene in scenes if not scene.facts.get("turns")]
    methods = list(METHODS)[: None if with_peer else -1]
    tasks = [(scene, method) for scene in scenes for method in methods]
    results = np.reshape(on_all_cores(measure, tasks), (len(scenes), len(methods), -1))
    gains, counts, points, seconds = results.transpose(2, 0, 1)
    counted = counts[:, 0] == [scene.facts["sources"] for scene in scenes]
    families = defaultdict(list)
    for number, scene in enumerate(scenes):
        families[scene.family].append(number)
    rows = [
        [
            name,
            len(own),
            *gains[own].mean(axis=0),
            gains[own, 0].min(),
            f"{counted[own].mean():.0%}",
        ]
        for name, own in families.items()
    ]
    rows.append(["seconds in all", "", *seconds.sum(axis=0), "", ""])
    headings = ["family", "scenes", *methods, "worst of `adaptive`", "counted"]
    print_table("Everyone at once: SDRi, dB", headings, rows)
    due = (gains[:, 0] - gains[:, 1] >= CLEARLY_BETTER_DB) | (counts[:, 0] != counts[:, 1])
    print(
        f"\n`auto` points to `adaptive` on {points[due, 1].sum():.0f} of the {due.sum()} scenes "
        f"where that is {CLEARLY_BETTER_DB} dB better or finds another count, and on "
        f"{points[~due, 1].sum():.0f} of the other {np.sum(~due)}."
    )

"""The benchmark's quality tables: ours and the peers' on every scene."""

import time
import tracemalloc
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import peers
from scenes import Scene, on_all_cores, print_table

import bss_cli
from bss_cli.core.dsp.stft import fast_length

OURS = ("auto", "gl3lo", "auxiva", "ilrma")
PEERS = (
    "pyroomacoustics AuxIVA",
    "pyroomacoustics ILRMA",
    "pyroomacoustics FastMNMF2",
    "ssspy FDICA",
    "ssspy ILRMA",
)
FRAMES_MS = (128, 256, 512, 1024)

Method = tuple[str, int | None]
"""A recipe or a peer, and a peer's frame length in milliseconds."""


def run(method: Method, scene: Scene, audio: np.ndarray, rate: int) -> tuple[np.ndarray, list[str]]:
    """The sources and the codes of any warnings. A peer that fails returns the mixture."""
    name, frame_ms = method
    count = scene.facts["sources"]
    if frame_ms is None:
        result = bss_cli.separate(audio, rate, name, sources=count, threads=1)
        return result.sources, [warning.code for warning in result.warnings]
    with warnings.catch_warnings(action="ignore"):
        try:
            sources = peers.separate(name, audio, fast_length(frame_ms * rate / 1000), count)
        except np.linalg.LinAlgError:
            sources = np.array(np.nan)
    return (sources, []) if np.isfinite(sources).all() else (audio[:, [0] * count], ["failed"])


def peak_megabytes(method: Method, scene: Scene) -> float:
    """What the method allocates at most, in a run of its own because tracing is slow."""
    audio, rate = scene.mixture()
    tracemalloc.start()
    run(method, scene, audio, rate)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(method: Method, scene: Scene) -> tuple[list[float], list[str]]:
    """SDRi, SI-SDRi and seconds, and the codes of any warnings."""
    (audio, rate), images = scene.mixture(), scene.images()
    start = time.perf_counter()
    sources, codes = run(method, scene, audio, rate)
    seconds = time.perf_counter() - start
    scores = bss_cli.evaluate(sources, images, rate, mixture=audio)["bss_eval"]
    # A lone source leaves nothing to improve on: its figures say how whole it stayed.
    kind = "improvement_db" if len(images) > 1 else "db"
    return [*(scores[f"mean_{name}_{kind}"] or 0.0 for name in ("sdr", "si_sdr")), seconds], codes


def quality(scenes: Sequence[Scene], methods: Sequence[Method]) -> None:
    results: dict[Method, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    alarms: dict[Method, Counter[str]] = defaultdict(Counter)
    tasks = [(method, scene) for scene in scenes for method in methods]
    for (method, scene), (row, codes) in zip(tasks, on_all_cores(measure, tasks), strict=True):
        results[method][scene.family].append(row)
        alarms[method].update(f"{code} in {scene.family}" for code in codes)

    families = list(results[methods[0]])
    means = {m: np.array([np.mean(results[m][f], axis=0) for f in families]) for m in methods}
    ours = [method for method in methods if method[1] is None]
    theirs = sorted(set(methods) - set(ours), key=lambda method: -means[method][:, 0].mean())

    def label(method: Method) -> str:
        return f"{method[0]}, {method[1]} ms" if method[1] else f"`{method[0]}`"

    rows = []
    for k, family in enumerate(families):
        row = [family, len(results[methods[0]][family]), *(means[m][k, 0] for m in ours)]
        if theirs:
            best = theirs[np.argmax([means[method][k, 0] for method in theirs])]
            row += [means[best][k, 0], label(best)]
        rows.append(row)
    headings = ["family", "scenes", *map(label, ours), *(["best peer", "which"] if theirs else [])]
    print_table("SDR improvement by family, dB", headings, rows)

    best_frames = {method[0]: method for method in reversed(theirs)}
    rows = [
        [
            label(method),
            *means[method][:, :2].mean(axis=0),
            min(row[0] for family in results[method].values() for row in family),
            f"{means[method][:, 2].mean():.2f}",
            f"{peak_megabytes(method, scenes[0]):.0f}",
        ]
        for method in [*ours, *reversed(best_frames.values())]
    ]
    headings = ["method", "SDRi, dB", "SI-SDRi, dB", "worst scene", "seconds", "MB, first scene"]
    print_table("Family means, each peer at its best frame length", headings, rows)
    if rows := [[label(m), what, count] for m in methods for what, count in alarms[m].items()]:
        print_table("Warnings and failures", ["method", "what", "scenes"], rows)

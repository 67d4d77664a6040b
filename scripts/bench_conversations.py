"""The benchmark's tables for conversations: scenes whose scene.json has `turns`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import soundfile as sf
from bench_speed import process, separating
from scenes import Scene, on_all_cores, print_table

import bss_cli

COLLAR_SECONDS = 0.25


def diarization_error(true: Iterable[Sequence], found: Iterable[Sequence], seconds: float) -> float:
    """By pyannote's metric, overlaps included. Its collar is the width of both sides together."""
    from pyannote.core import Annotation, Segment, Timeline
    from pyannote.metrics.diarization import DiarizationErrorRate

    annotations = Annotation(), Annotation()
    for annotation, turns in zip(annotations, (true, found), strict=True):
        for number, (speaker, start, end) in enumerate(turns):
            annotation[Segment(start, end), number] = str(speaker)
    metric = DiarizationErrorRate(collar=2 * COLLAR_SECONDS)
    return metric(*annotations, uem=Timeline([Segment(0, seconds)]))


def measure(scene: Scene) -> tuple[list[float], list[tuple[float, float]]]:
    """SDRi, SI-SDRi, whether the count is right, and DER; and each talker's STOI before and after.

    A talker without an output gains nothing.
    """
    from pystoi import stoi

    (audio, rate), images = scene.mixture(), scene.images()
    result = bss_cli.separate(audio, rate, "adaptive", threads=1)
    scores = bss_cli.evaluate(result, images, rate, mixture=audio)
    gains = [
        np.mean([gain or 0 for gain in scores["bss_eval"][f"{name}_improvement_db"]])
        for name in ("sdr", "si_sdr")
    ]
    intelligibility = []
    for image, number in zip(images, scores["estimate_for_reference"], strict=True):
        channel = result.microphones[number - 1] - 1 if number else 0
        heard = audio[:, channel]
        track = result.sources[:, number - 1] if number else heard
        intelligibility.append(tuple(stoi(image[:, channel], x, rate) for x in (heard, track)))
    error = diarization_error(scene.facts["turns"], result.turns, len(audio) / rate)
    return [*gains, len(result.microphones) == len(images), error], intelligibility


def conversations(scenes: Sequence[Scene]) -> None:
    talks = [scene for scene in scenes if scene.facts.get("turns")]
    families = defaultdict(list)
    for scene, result in zip(talks, on_all_cores(measure, zip(talks)), strict=True):
        families[scene.family].append(result)
    rows = []
    for family, results in families.items():
        figures = np.array([figures for figures, _ in results])
        before, after = np.concatenate([pairs for _, pairs in results]).T
        sdr, si_sdr, counted, error = figures.mean(axis=0)
        row = [family, len(results), sdr, si_sdr, figures[:, 0].min(), f"{counted:.0%}"]
        row += [f"{error:.1%}", f"{before.mean():.3f} → {after.mean():.3f}"]
        rows.append([*row, f"{np.sum(after > before)} of {len(after)}"])
    headings = ["family", "scenes", "SDRi, dB", "SI-SDRi, dB", "worst scene", "counted", "DER"]
    print_table("Conversations", [*headings, "STOI", "talkers whose STOI rose"], rows)


def long_conversation(scenes: Sequence[Scene], scratch: Path) -> None:
    """The conversation with most channels and talkers, repeated for six minutes and for an hour."""
    talks = [scene for scene in scenes if scene.facts.get("turns")]
    if not talks:
        return
    scene = max(talks, key=lambda s: (sf.info(s.folder / "mix.wav").channels, s.facts["sources"]))
    (audio, rate), rows = scene.mixture(), []
    for minutes in (6, 60):
        with sf.SoundFile(scratch / "talk.wav", "w", rate, audio.shape[1], "PCM_24") as file:
            for _ in range(round(60 * minutes * rate / len(audio))):
                file.write(audio)
        took, peak = process(*separating(scratch / "talk.wav", "adaptive", scratch, "-q"))
        found = len(list(scratch.glob("out/talk/source*")))
        talkers = f"{found} of {scene.facts['sources']}"
        rows.append([minutes, audio.shape[1], rate // 1000, talkers, f"{took:.0f}", f"{peak:.0f}"])
    headings = ["minutes", "channels", "kHz", "talkers found", "seconds", "MB"]
    print_table("A long conversation, whole process", headings, rows)

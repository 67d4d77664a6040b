"""The benchmark's tables for conversations: scenes whose scene.json has `turns`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from peers import level_gate
from scenes import Scene, on_all_cores, print_table, senko_path
from scipy.optimize import linear_sum_assignment

import bss_cli
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.exports.rttm import read_rttm

COLLAR_SECONDS = 0.25
GATE_MARGINS_DB = (0.1, 4, 10)
"""The level gate gets the best of these for each scene, with hindsight."""
COLUMNS = {
    "SDR improvement in dB, and STOI": {
        **dict.fromkeys(["`adaptive`", "senko", "`cacgmm`", "level gate"], ".1f"),
        **dict.fromkeys(["STOI before", "STOI after"], ".3f"),
    },
    "who speaks when": {
        f"{name} {figure}": style
        for name in ("`adaptive`", "senko")
        for figure, style in (("counts", ".0%"), ("DER", ".1%"))
    },
}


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


def senko_turns(recording: Path, seconds: float) -> list[bss_cli.Turn] | None:
    """None unless senko_turns.py has run on it."""
    if not (path := senko_path(recording)).exists():
        return None
    return read_rttm(path, [], seconds) if path.stat().st_size else []


def targets_and_microphones(scene: Scene) -> tuple[np.ndarray, list[int]]:
    """Each person's true sound (person, sample) at their own microphone, and which that is."""
    images = scene.images()
    microphones = scene.facts.get("heard_at", [0] * len(images))
    return np.array([x[:, m] for x, m in zip(images, microphones, strict=True)]), microphones


def by_person(tracks: np.ndarray, targets: np.ndarray, rate: int) -> list[np.ndarray | None]:
    """The tracks (sample, track) that fit the targets best by their envelopes, one to one."""

    def envelopes(signals: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.reduceat(signals**2, range(0, len(tracks), rate // 20), axis=1))

    fits = unit_rows(envelopes(targets)) @ unit_rows(envelopes(tracks.T)).T
    chosen = dict(zip(*linear_sum_assignment(fits, maximize=True), strict=True))
    return [tracks[:, chosen[k]] if k in chosen else None for k in range(len(targets))]


def improvement_db(scene: Scene, tracks: np.ndarray) -> float:
    """The people's mean SDR improvement. Someone without a track gains nothing."""
    (audio, rate), (targets, microphones) = scene.mixture(), targets_and_microphones(scene)
    gains = np.zeros(len(targets))
    for k, track in enumerate(by_person(tracks, targets, rate)):
        if track is not None:
            scores = bss_cli.evaluate(track, [targets[k]], rate, mixture=audio[:, microphones[k]])
            gains[k] = scores["bss_eval"]["sdr_improvement_db"][0] or 0
    return float(gains.mean())


def measure(scene: Scene) -> dict[str, float]:
    """The figures of `COLUMNS`, without those of a baseline that does not apply."""
    from pystoi import stoi

    (audio, rate), (targets, microphones) = scene.mixture(), targets_and_microphones(scene)
    seconds, figures = len(audio) / rate, {}
    separate = partial(bss_cli.separate, audio, rate, threads=1)

    def score(name: str, tracks: np.ndarray, turns: Sequence[bss_cli.Turn]) -> None:
        figures[name] = improvement_db(scene, tracks)
        figures[f"{name} counts"] = tracks.shape[1] == len(targets)
        figures[f"{name} DER"] = diarization_error(scene.facts["turns"], turns, seconds)

    result = separate("adaptive")
    score("`adaptive`", result.sources, result.turns)
    pairs = zip(
        targets, audio.T[microphones], by_person(result.sources, targets, rate), strict=True
    )
    figures["STOI before"], figures["STOI after"] = np.mean(
        [
            [stoi(x, y, rate) for y in (heard, heard if own is None else own)]
            for x, heard, own in pairs
        ],
        0,
    )
    if (turns := senko_turns(scene.folder / "mix.wav", seconds)) is not None:
        score("senko", separate("adaptive", turns=turns).sources if turns else audio[:, :1], turns)
    figures["`cacgmm`"] = improvement_db(scene, separate("cacgmm", sources=len(targets)).sources)
    if len(set(microphones)) > 1:
        gated = (level_gate(audio, rate, margin) for margin in GATE_MARGINS_DB)
        figures["level gate"] = max(improvement_db(scene, tracks) for tracks in gated)
    return figures


def conversations(scenes: Sequence[Scene]) -> None:
    talks, families = [scene for scene in scenes if scene.facts.get("turns")], defaultdict(list)
    for scene, figures in zip(talks, on_all_cores(measure, zip(talks)), strict=True):
        families[scene.family].append(figures)
    groups = families | {"all": [figures for own in families.values() for figures in own]}
    for title, columns in COLUMNS.items():
        rows = [
            [name, len(own), *(mean_of(own, key, style) for key, style in columns.items())]
            for name, own in groups.items()
        ]
        print_table(f"Conversations: {title}", ["family", "scenes", *columns], rows)


def mean_of(scenes: Sequence[dict[str, float]], key: str, style: str) -> str:
    """Blank unless all the scenes have the figure."""
    has_all = all(key in figures for figures in scenes)
    return format(np.mean([figures[key] for figures in scenes]), style) if has_all else ""

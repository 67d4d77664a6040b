"""The benchmark's table for real recordings, which have annotated turns but no true sources."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from bench_conversations import diarization_error, senko_turns
from scenes import annotated_recordings, on_all_cores, print_table
from scipy.optimize import linear_sum_assignment

import bss_cli
from bss_cli.outputs.rttm import read_rttm

MARGIN_SECONDS = 0.3
"""Annotations are rough, and rooms ring on."""


def alone(turns: Sequence[bss_cli.Turn], length: int, rate: int) -> np.ndarray:
    """The samples (person, sample) in which each person speaks, and no one else is near."""
    people = sorted({turn.speaker for turn in turns})
    speaks, is_near = np.zeros((2, len(people), length), bool)
    for who, start, end in turns:
        for flags, margin in (speaks, 0), (is_near, MARGIN_SECONDS):
            span = slice(max(round((start - margin) * rate), 0), round((end + margin) * rate))
            flags[people.index(who), span] = True
    return speaks & (is_near.sum(axis=0) == 1)


def level_changes(result: bss_cli.Separation, audio: np.ndarray, solos: np.ndarray) -> list[str]:
    """In dB against a track's microphone: its own person at worst, and the others on average."""
    solos = solos[solos.any(axis=1)].astype(np.float32)
    after, before = (
        solos @ x**2 for x in (result.sources, audio[:, np.array(result.microphones) - 1])
    )
    people, tracks = linear_sum_assignment(np.log(after + 1e-20), maximize=True)
    changes = 10 * np.log10((after + 1e-20) / (before + 1e-20))[:, tracks]
    is_own = np.arange(len(solos))[:, None] == people
    others = changes[~is_own].mean() if len(solos) > 1 else 0
    return [f"{changes[is_own].min():+.1f}", f"{others:+.1f}"]


def measure(path: Path) -> list[object]:
    audio, rate = bss_cli.read_audio(path)
    seconds = len(audio) / rate
    true = read_rttm(path.with_suffix(".rttm"), [path.stem], seconds)
    result = bss_cli.separate(audio, rate, "adaptive", threads=1)
    row: list[object] = [path.stem, f"{seconds:.0f}", len({turn.speaker for turn in true})]
    for turns in result.turns, senko_turns(path, seconds):
        error = "" if turns is None else f"{diarization_error(true, turns, seconds):.1%}"
        row += ["" if turns is None else len({turn.speaker for turn in turns}), error]
    return row + level_changes(result, audio, alone(true, len(audio), rate))


def real(folder: Path) -> None:
    if not (paths := annotated_recordings(folder)):
        raise SystemExit(f"{folder}: no WAV or FLAC file here has an RTTM file of the same name.")
    headings = ["recording", "seconds", "people", "`adaptive` finds", "DER", "senko finds", "DER"]
    rows = on_all_cores(measure, zip(paths))
    print_table("Real recordings", [*headings, "own voice, dB", "other voices, dB"], rows)

"""The benchmark's table for real recordings, which have annotated turns but no true sources."""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path

import numpy as np
from bench_conversations import diarization_error, senko_turns
from scenes import annotated_recordings, on_all_cores, print_table
from scipy.optimize import linear_sum_assignment
from scipy.signal.windows import tukey

import bss_cli
from bss_cli.core.dsp.blocks import runs
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.exports.rttm import read_rttm

MARGIN_SECONDS = 0.3
"""Annotations are rough, and rooms ring on."""
LEFT_BEHIND = 0.01
"""A trace of what is moved stays, since digital silence would look like an edit."""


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


def planted(audio: np.ndarray, solos: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """The recording with seconds of one person's speech moved onto another's, and the parts.

    Those are (person, sample, channel), and silent outside the overlaps. What is moved leaves
    its old place, so that no model can have learned it there.
    """
    mixture, parts = audio.copy(), np.zeros((len(solos), *audio.shape), np.float32)
    seconds = [[x for a, b in runs(own) for x in range(a, b - rate, 2 * rate)] for own in solos]
    fade = tukey(rate, 0.04).astype(np.float32)[:, None]
    for guest, host in permutations(range(len(solos)), 2):
        for old, new in zip(seconds[guest][0::3], seconds[host][1::3], strict=False):
            if not parts[:, new : new + rate].any():
                words = audio[old : old + rate] * fade
                parts[[guest, host], new : new + rate] = words, audio[new : new + rate]
                mixture[old : old + rate] -= words * (1 - LEFT_BEHIND)
                mixture[new : new + rate] += words
    return mixture, parts


def overlap_gain(audio: np.ndarray, solos: np.ndarray, rate: int) -> str:
    """The people's mean SI-SDR improvement in planted overlaps; one without a track gains none."""
    mixture, parts = planted(audio, solos, rate)
    if not (during := parts.any(axis=(0, 2))).any():
        return ""
    result = bss_cli.separate(mixture, rate, "adaptive", threads=1)
    channels, gains = np.array(result.microphones) - 1, []
    for truth in parts[:, during][..., channels]:
        before, after = (si_sdr(truth, x[during]) for x in (mixture[:, channels], result.sources))
        gains.append([before, after])
    before, after = np.swapaxes(gains, 0, 1)
    return f"{(after - before)[linear_sum_assignment(-after)].sum() / len(solos):+.1f}"


def si_sdr(truth: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """In dB, for each column of (sample, column)."""
    shares = np.vecdot(*(unit_rows(x.T.astype(float)) for x in (truth, estimate))) ** 2
    return 10 * np.log10((shares + 1e-9) / (1 - shares + 1e-9))


def measure(path: Path) -> list[object]:
    audio, rate = bss_cli.read_audio(path)
    seconds = len(audio) / rate
    true = read_rttm(path.with_suffix(".rttm"), [path.stem], seconds)
    result = bss_cli.separate(audio, rate, "adaptive", threads=1)
    row: list[object] = [path.stem, f"{seconds:.0f}", len({turn.speaker for turn in true})]
    for turns in result.turns, senko_turns(path, seconds):
        error = "" if turns is None else f"{diarization_error(true, turns, seconds):.1%}"
        row += ["" if turns is None else len({turn.speaker for turn in turns}), error]
    solos = alone(true, len(audio), rate)
    return [*row, *level_changes(result, audio, solos), overlap_gain(audio, solos, rate)]


def real(folder: Path) -> None:
    if not (paths := annotated_recordings(folder)):
        raise SystemExit(f"{folder}: no WAV or FLAC file here has an RTTM file of the same name.")
    headings = ["recording", "seconds", "people", "`adaptive` finds", "DER", "senko finds", "DER"]
    rows = on_all_cores(measure, zip(paths))
    headings += ["own voice, dB", "other voices, dB", "gain in overlaps, dB"]
    print_table("Real recordings", headings, rows)

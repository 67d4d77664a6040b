"""Fit the parameters that decide whether two stretches of speech are one person's.

    python scripts/calibrate.py SPEECH SCENES... [--lines 400]

SPEECH holds dry mono recordings with one talker each, from which the lines of calls are drawn.
SCENES are folders of conversations with known turns, such as render_lived.py writes. Each is used
whole, and in pieces of 40 s, where the evidence is weaker. The script prints the values for
bss_cli/scene/calibration.py. Check them on real recordings before you use them.
"""

import argparse
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np
from draw_lines import RATE, draw_line
from render_scenes import speech_files
from scenes import Scene, find_scenes, on_all_cores
from scipy.optimize import minimize

from bss_cli import load_recipe
from bss_cli.core.dsp.blocks import in_memory
from bss_cli.layout.prepare import prepare, prepare_room
from bss_cli.recipe.request import Request
from bss_cli.scene.calibration import FITTED, Calibration
from bss_cli.scene.diarize import locate
from bss_cli.scene.evidence import Pair, one_person
from bss_cli.scene.points import HOP_SECONDS, smooth_whitening, stream_points
from bss_cli.scene.scene import Scene as Observed
from bss_cli.scene.shared_line import divide, one_talker
from bss_cli.scene.stretches import voiced_frames
from bss_cli.scene.voices import VoiceGap

PIECE_SECONDS = 40
PURITY = 0.7
"""A stretch has a known talker if they speak in this share of its frames."""
START = Calibration(0.7, 7, 130, 0.45, 0.05, 0.38, 6, 3.5, 1, 0.33, 22, 0.08)
SPREAD = 0.12
"""The prior on each parameter's logarithm has this deviation around `START`. Simulations are
easier than real ones, so a free fit would be too sure of itself."""


def pairs_of(scene: Scene) -> list[tuple[Pair, bool]]:
    """The pairs that were decided in a scene and its pieces, and whether each is one person."""
    (audio, rate), request, found = scene.mixture(), Request(load_recipe("adaptive")), []
    starts = range(0, len(audio) // rate - PIECE_SECONDS, PIECE_SECONDS)
    for start, end in [(0, len(audio)), *((a, a + PIECE_SECONDS) for a in starts)]:
        prepared = prepare(in_memory(audio[start * rate : end * rate], rate), request)
        room = prepare_room(prepared, max(prepared.channels.groups, key=len), request)
        for decision in Observed(room, 60).people.decisions:
            each = [
                start + np.array([room.cut.restored(t) for t in one.alone * HOP_SECONDS])
                for one in decision.stretches
            ]
            first, second = (talker_at(times, scene.facts["turns"]) for times in each)
            if (
                decision.measured
                and not decision.measured.shortfall
                and None not in (first, second)
            ):
                found.append((decision.measured, first == second))
    return found


def talker_at(times: np.ndarray, turns: list[list[float]]) -> int | None:
    counts = np.zeros(1 + int(max(turn[0] for turn in turns)))
    for who, start, end in turns:
        counts[int(who)] += np.sum((start <= times) & (times < end))
    return int(counts.argmax()) if counts.max() > PURITY * counts.sum() else None


def line_of(speech: list[Path], number: int) -> tuple[float, int, bool]:
    """The modularity of a simulated line, its number of frames, and whether it has one talker."""
    talkers = 1 + number % 2
    audio = draw_line(speech, talkers, np.random.default_rng([0, number]))[:, None].astype("f")
    whitening = smooth_whitening(audio, RATE)
    points = list(stream_points(in_memory(audio, RATE), whitening))
    activity, _ = locate(lambda: points, whitening)
    always = np.ones(len(activity.features), bool)
    frames = voiced_frames(activity, [(0, always)], activity.features)
    return divide(frames, activity.features)[1], len(frames), talkers == 1


def stacked(pairs: list[Pair]) -> Pair:
    """One pair whose fields are arrays."""
    gap, blend, *others = zip(*pairs, strict=True)
    return Pair(
        VoiceGap(*np.transpose(gap)), VoiceGap(*np.transpose(blend)), *map(np.array, others)
    )


def fit(pairs: list[tuple[Pair, bool]], lines: list[tuple[float, int, bool]]) -> Calibration:
    measured, (modularities, frames, _) = stacked([pair for pair, _ in pairs]), np.transpose(lines)
    signs = np.where([is_one for *_, is_one in [*pairs, *lines]], 1, -1)

    def margins(fitted: Calibration) -> np.ndarray:
        by_line = one_talker(modularities, frames, fitted)
        return signs * np.r_[one_person(measured, fitted), by_line]

    def loss(logs: np.ndarray) -> float:
        fitted = Calibration(*astuple(START) * np.exp(logs))
        return np.logaddexp(0, -margins(fitted)).sum() + logs @ logs / (2 * SPREAD**2)

    logs = minimize(loss, np.zeros(len(astuple(START))), method="Powell").x
    best = Calibration(*(float(f"{x:.3g}") for x in astuple(START) * np.exp(logs)))
    for name, one in ("present", FITTED), ("new", best):
        for kind, own in zip(("pairs", "lines"), np.split(margins(one), [len(pairs)]), strict=True):
            print(f"# {name} values: {np.sum(own < 0)} of {len(own)} {kind} wrong,", end=" ")
            print(f"mean log loss {np.logaddexp(0, -own).mean():.3f}")
    return best


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("speech", type=speech_files)
    parser.add_argument("scenes", type=Path, nargs="+")
    parser.add_argument("--lines", type=int, default=400)
    args = parser.parse_args()
    scenes = [x for folder in args.scenes for x in find_scenes(folder) if x.facts.get("turns")]
    pairs = [pair for own in on_all_cores(pairs_of, [(one,) for one in scenes]) for pair in own]
    lines = on_all_cores(line_of, [(args.speech, number) for number in range(args.lines)])
    for name, value in asdict(fit(pairs, [one for one in lines if one[0]])).items():
        print(f"    {name}={value:g},")


if __name__ == "__main__":
    main()

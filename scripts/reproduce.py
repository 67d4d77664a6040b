"""Run each paper's comparison on the family of scenes that was modelled on its room.

    python scripts/reproduce.py SCENES [--family NAME ...]

Prints the tables of docs/papers.md. Figures are means over a family's scenes.
"""

import argparse
from pathlib import Path

import numpy as np
from scenes import Scene, find_scenes, on_all_cores, print_table

from bss_cli import evaluate, load_recipe, separate
from bss_cli.core.dsp import fir
from bss_cli.core.dsp.directions import bin_directions
from bss_cli.core.progress import timing

# Each row is a bundled recipe and its --set overrides.
EXPERIMENTS = {
    "trio": {
        "Env(Gl1)": "env-gl1",
        "PoR(Gl1)": "gl1",
        "PoR(Gl3)": "gl3",
        "PoR(Gl3+Lo), FastICA + ML": "gl3lo",
        "oracle": "oracle",
        "FastICA alone": "gl3lo ica=fastica",
        "natural gradient, 30 steps": "natural-gradient ica.iterations=30 ica.tolerance=0",
        "natural gradient, 250 steps": "natural-gradient ica.tolerance=0",
        "natural gradient, to convergence": "natural-gradient",
    },
    "pair4cm": {
        "D": "doa",
        "C1": "doa permutation=neighbors",
        "C2": "doa permutation=cumulative",
        "D+C1": "doa-harmonic permutation.harmonics=false",
        "D+C1+Ha": "doa-harmonic",
        "D+C1+Ha, extended": "doa-harmonic permutation.activity=power-ratio permutation.local=true",
        "oracle": "doa permutation=oracle",
    },
    "softecho": {
        "continuity": "jd-continuity",
        "previous-bin start alone": "jd-continuity ica.start=previous permutation=none",
        "previous-bin start and continuity": "jd-continuity ica.start=previous",
        "oracle": "jd-continuity permutation=oracle",
    },
    "office2": {
        "continuity": "jd-continuity",
        "continuity, jd-gl3lo's ICA": "jd-gl3lo permutation=continuity",
        "clustering": "jd-gl3lo",
        "oracle": "jd-gl3lo permutation=oracle",
    },
    "minute": {
        "B=0, identity": "interfrequency ica.neighbors=0 ica.start=identity",
        "B=1, identity": "interfrequency ica.start=identity",
        "B=0, previous": "interfrequency ica.neighbors=0",
        "B=1, previous": "interfrequency",
        "B=2, previous": "interfrequency ica.neighbors=2",
        "clustering": "interfrequency-gl3lo",
    },
    "desk": {
        "method A": "segments",
        "method B": "anchor",
        "method B, speech-shaped": "anchor scaling=speech-shaped",
        "oracle": "anchor permutation=oracle",
    },
}


def closed_form_directions(filters: np.ndarray, rate: int, positions: np.ndarray) -> np.ndarray:
    """The DOA paper's estimate for each output: the mean over bins of its equation 3.3."""
    taps = filters.shape[2]
    mixing = np.linalg.pinv(fir.response(filters, taps))
    return np.nanmean(bin_directions(mixing, np.fft.rfftfreq(taps, 1 / rate), positions), axis=0)


def measure(scene: Scene, setting: str) -> list[float]:
    """SIR gain, misaligned bins in percent, TARL, seconds in ICA, and both direction errors."""
    name, *overrides = setting.split()
    if "angles_deg" in scene.facts:
        overrides.append(f"array.positions_m={scene.facts['positions_m']}")
    (audio, rate), images, recipe = scene.mixture(), scene.images(), load_recipe(name, overrides)
    with timing() as seconds:
        result = separate(audio, rate, recipe, sources=len(images), references=images, threads=1)
    scores = evaluate(result, images, rate)
    errors = [np.nan, np.nan]
    if scene.family == "pair4cm":
        closed_form = closed_form_directions(result.filters, rate, recipe.array.points)
        found = np.array([closed_form, result.directions_deg], float)
        matched = found[:, np.subtract(scores["estimate_for_reference"], 1)]
        errors = np.abs(matched - scene.facts["angles_deg"]).mean(axis=1)
    alignment = scores["alignment"]
    return [
        scores["sir"]["mean_improvement_db"],
        100 * alignment["misaligned_share"],
        alignment["tarl_bins"],
        seconds["ica"],
        *errors,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path)
    parser.add_argument("--family", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    args = parser.parse_args()
    for family in args.family:
        scenes = [scene for scene in find_scenes(args.scenes) if scene.family == family]
        if not scenes:
            print(f"\nNo scenes of the family {family}.")
            continue
        settings = EXPERIMENTS[family]
        tasks = [(scene, setting) for setting in settings.values() for scene in scenes]
        results = np.reshape(on_all_cores(measure, tasks), (len(settings), len(scenes), -1))
        headings = [
            "method",
            "recipe",
            "SIR gain, dB",
            "worst scene",
            "misaligned",
            "TARL",
            "ICA, s",
        ]
        if family == "pair4cm":
            headings += ["direction error, closed form", "from onsets"]
        rows = []
        for (label, setting), values in zip(settings.items(), results, strict=True):
            gain, misaligned, tarl, seconds, *errors = values.mean(axis=0)
            row = [label, f"`{setting}`", gain, values[:, 0].min(), f"{misaligned:.0f}%"]
            row += [f"{tarl:.0f}", f"{seconds:.2f}", *(f"{error:.1f}°" for error in errors)]
            rows.append(row[: len(headings)])
        print_table(f"{family}, {len(scenes)} scenes", headings, rows)


if __name__ == "__main__":
    main()

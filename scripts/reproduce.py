"""Print a table of docs/papers.md: draw scenes with `bss mix`, and run `bss compare` on them.

    python scripts/reproduce.py SPEECH [TABLE ...] [-o FOLDER]

SPEECH is a folder of dry speech. FOLDER keeps the scenes, the recipes and the results, so a second
run resumes. Each table's page is FOLDER/TABLE/results/index.html.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import yaml
from scenes import print_table

from bss_cli import load_recipe
from bss_cli.core.dsp import fir
from bss_cli.core.dsp.directions import bin_directions
from bss_cli.result.filter_files import exact_filters


class Table(NamedTuple):
    """One comparison from a paper."""

    scenes: str  # the options of `bss mix` that follow the paper's geometry
    methods: dict[str, str]  # a bundled recipe and its --set overrides, by the paper's name for it


TABLES = {
    "clustering": Table(
        "--count 12 --seconds 3 --rate 16000 --array circle --spacing 0.04 --angles 70,150,245 "
        "--room 4.45x3.55x2.5 --rt60 0.13",
        {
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
    ),
    "doa": Table(
        "--count 12 --seconds 6 --rate 8000 --spacing 0.04 --angles 120,50 --rt60 0.3",
        {
            "D": "doa",
            "C1": "doa permutation=neighbors",
            "C2": "doa permutation=cumulative",
            "D+C1": "doa-harmonic permutation.harmonics=false",
            "D+C1+Ha": "doa-harmonic",
            "D+C1+Ha, extended": "doa-harmonic permutation.activity=power-ratio "
            "permutation.local=true",
            "oracle": "doa permutation=oracle",
        },
    ),
    "continuity-dry": Table(
        "--count 8 --seconds 2.8 --rate 22050 --spacing 0.3 --angles 115,55 --room 4x3.5x2.5 "
        "--rt60 0.08",
        {
            "continuity": "jd-continuity",
            "previous-bin start alone": "jd-continuity ica.start=previous permutation=none",
            "previous-bin start and continuity": "jd-continuity ica.start=previous",
            "oracle": "jd-continuity permutation=oracle",
        },
    ),
    "continuity-office": Table(
        "--count 8 --seconds 10 --rate 16000 --spacing 0.06 --rt60 0.3",
        {
            "continuity": "jd-continuity",
            "continuity, jd-gl3lo's ICA": "jd-gl3lo permutation=continuity",
            "clustering": "jd-gl3lo",
            "oracle": "jd-gl3lo permutation=oracle",
        },
    ),
    "inter-frequency": Table(
        "--count 4 --seconds 57.6 --rate 8000 --spacing 0.3 --angles 110,50 --rt60 0.3",
        {
            "B=0, identity": "interfrequency ica.neighbors=0 ica.start=identity",
            "B=1, identity": "interfrequency ica.start=identity",
            "B=0, previous": "interfrequency ica.neighbors=0",
            "B=1, previous": "interfrequency",
            "B=2, previous": "interfrequency ica.neighbors=2",
            "clustering": "interfrequency-gl3lo",
        },
    ),
    "envelope": Table(
        "--count 8 --seconds 5 --rate 16000 --spacing 0.15 --distance 0.4 --angles 150,30 "
        "--rt60 0.25",
        {
            "method A": "segments",
            "method B": "anchor",
            "method B, speech-shaped": "anchor scaling=speech-shaped",
            "oracle": "anchor permutation=oracle",
        },
    ),
}


def bss(*arguments: object) -> str:
    """Show a command, run it, and return its output."""
    words = list(map(str, arguments))
    print("$ bss", shlex.join(words), file=sys.stderr, flush=True)
    command = [sys.executable, "-m", "bss_cli", *words]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_recipes(table: Table, positions: list[list[float]], folder: Path) -> list[Path]:
    """A recipe file for each method, named after it."""
    paths = []
    for label, setting in table.methods.items():
        name, *overrides = setting.split()
        recipe = load_recipe(name, [*overrides, f"array.positions_m={positions}"])
        paths.append(folder / f"{label}.yaml")
        paths[-1].write_text(yaml.safe_dump(recipe.as_given()))
    return paths


def direction_errors(folder: Path, report: dict[str, Any], scene: dict[str, Any]) -> np.ndarray:
    """The mean errors of the DOA paper's closed form (its equation 3.3) and of our own estimate."""
    taps = exact_filters(folder).taps
    size = taps.shape[2]
    frequencies = np.fft.rfftfreq(size, 1 / scene["rate"])
    positions = np.pad(scene["positions_m"], ((0, 0), (0, 1)))
    in_bins = bin_directions(np.linalg.pinv(fir.response(taps, size)), frequencies, positions)
    found = np.array([np.nanmean(in_bins, axis=0), report["directions_deg"]], float)
    matched = found[:, np.subtract(report["estimate_for_reference"], 1)]
    return np.abs(matched - scene["angles_deg"]).mean(axis=1)


def reproduce(name: str, speech: Path, folder: Path) -> None:
    table, scenes, results = TABLES[name], folder / "scenes", folder / "results"
    if not (manifest := scenes / "manifest.csv").exists():
        bss("mix", speech, *table.scenes.split(), "--snr", 50, "-o", scenes, "--overwrite")
    facts = json.loads((scenes / "scene001/scene.json").read_text())
    recipes = [
        x for path in write_recipes(table, facts["positions_m"], folder) for x in ("-c", path)
    ]
    ranking = bss("compare", "--manifest", manifest, *recipes, "-o", results, "--html", "--json")
    entries = {entry["name"]: entry for entry in json.loads(ranking)["results"]}
    rows = []
    for label, setting in table.methods.items():
        folders = sorted(results.glob(f"*/{label}"))
        reports = [json.loads((one / "report.json").read_text()) for one in folders]
        row = {
            "method": label,
            "recipe": f"`{setting}`",
            "SIR gain, dB": entries[label]["sir_improvement_db"],
            "worst scene": min(one["sir"]["mean_improvement_db"] for one in reports),
            "misaligned": f"{fmean(one['alignment']['misaligned_share'] for one in reports):.0%}",
            "TARL": round(fmean(one["alignment"]["tarl_bins"] for one in reports)),
            "ICA, s": f"{fmean(report['seconds']['ica'] for report in reports):.3f}",
        }
        if name == "doa":
            errors = [direction_errors(*pair, facts) for pair in zip(folders, reports, strict=True)]
            titles = "direction error, closed form", "from onsets"
            row |= {k: f"{x:.1f}°" for k, x in zip(titles, np.mean(errors, axis=0), strict=True)}
        rows.append(row)
    print_table(name, list(rows[0]), [list(row.values()) for row in rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    parser.add_argument("-o", "--out", type=Path, default=Path("papers"))
    args = parser.parse_args()
    if unknown := set(args.tables) - set(TABLES):
        parser.error(f"unknown table {min(unknown)}. Choose from {', '.join(TABLES)}.")
    for name in args.tables or TABLES:
        reproduce(name, args.speech, args.out / name)


if __name__ == "__main__":
    main()

"""Renders a data set of random scenes, and writes its manifest."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from bss_cli.batch.manifest import SCENE_COLUMNS
from bss_cli.batch.running import run_all
from bss_cli.core.progress import Progress
from bss_cli.core.sheets import sheet_text
from bss_cli.errors import BssError, OutputError, describe
from bss_cli.result.folder import check_ours, write_whole
from bss_cli.simulation.files import check_scene_folder
from bss_cli.simulation.scene import Scene, render

MANIFEST_NAME = "manifest.csv"


def write_data_set(
    scenes: Sequence[Scene], out: Path, overwrite: bool, cores: int, progress: Progress
) -> None:
    """Write a folder for each scene, and then the manifest."""
    names = [f"scene{number:03}" for number in range(1, len(scenes) + 1)]
    check_ours(manifest := out / MANIFEST_NAME, b"input,name,sources,refs,")
    if manifest.exists() and not overwrite:
        raise OutputError(f"{manifest} exists. Choose another folder with -o, or add --overwrite.")
    for name in names:
        check_scene_folder(out / name, overwrite)
    # Delete the old manifest first, so that it never describes scenes that have been replaced.
    manifest.unlink(missing_ok=True)
    tasks = [partial(render, scene, out / name) for scene, name in zip(scenes, names, strict=True)]
    rows = {}
    with closing(run_all(tasks, [0] * len(tasks), cores, None, print)) as results:
        for number, facts in results:
            if isinstance(facts, BaseException):
                kind = type(facts) if isinstance(facts, BssError) else BssError
                raise kind(f"{names[number]}: {describe(facts)}")
            rows[number] = _row(names[number], facts)
            progress(len(rows) / len(scenes))
    write_whole(manifest, sheet_text([rows[number] for number in sorted(rows)]))


def _row(name: str, facts: Mapping[str, Any]) -> dict[str, object]:
    row = {"input": f"{name}/mix.wav", "name": name, "sources": facts["sources"]}
    cells = {key: facts[key] for key in SCENE_COLUMNS if facts.get(key) is not None}
    lists = {k: json.dumps(x, ensure_ascii=False) for k, x in cells.items() if isinstance(x, list)}
    return row | {"refs": f"{name}/refs"} | cells | lists

"""The separator of a stored result whose filters vary with time."""

from pathlib import Path

import numpy as np

from bss_cli.core.dsp.blocks import Recording, gather, loudest_start, side_by_side
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.separator import Separator, outputs
from bss_cli.engines.model import Model, Varying, separator_for
from bss_cli.errors import BssError
from bss_cli.mend.apply import repaired
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result.audio_files import Estimates, stored_turns
from bss_cli.result.model_file import read_model
from bss_cli.result.report import Report, stored_repairs

_CHECKED_SAMPLES = 1 << 20


@using_threads(usable_cores())
def recall_separator(folder: Path, found: Estimates, mixture: Recording) -> Separator | None:
    """The result's model on its mixture; None unless that gives the stored sources."""
    report, stored = found.report, side_by_side(found.files)
    if not (model := read_model(folder, report) or _learned_again(folder, report, mixture)):
        return None
    separator = separator_for(model, repaired(mixture, stored_repairs(report)))
    start = loudest_start(stored, _CHECKED_SAMPLES)
    again = gather(outputs(separator, separator.mixture), start, _CHECKED_SAMPLES)
    before = gather(stored, start, _CHECKED_SAMPLES) / report["output"]["gain"]
    is_same = again.shape == before.shape and np.std(again - before) < 0.003 * np.std(before)
    return separator if is_same else None


def _learned_again(folder: Path, report: Report, mixture: Recording) -> Model | None:
    """For a result without model.npz, as all from before 1.3 are."""
    stored = report["request"]
    try:
        turns = stored_turns(folder, report) if "turns" in stored else None
        recipe = load_recipe(report["recipe"])
        request = Request(recipe, stored["sources"], stored["channels"], turns=turns)
        separator = run_pipeline(mixture, request).separator
        return separator.model if isinstance(separator, Varying) else None
    except BssError:
        return None

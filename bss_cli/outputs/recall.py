"""The separator of a stored result whose filters vary with time, and so were not stored."""

from pathlib import Path

import numpy as np

from bss_cli.core.dsp.blocks import Recording, gather, loudest_start, side_by_side
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.separator import Separator, outputs
from bss_cli.errors import BssError
from bss_cli.frontend.repairs.mend import repaired
from bss_cli.outputs.results import Estimates, stored_turns
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.tracks.separation import separator_of

_CHECKED_SAMPLES = 1 << 20


def recall_separator(folder: Path, found: Estimates, mixture: Recording) -> Separator | None:
    """Learn it again from the mixture; None unless that gives the stored sources."""
    report, request = found.report, found.report["request"]
    try:
        turns = stored_turns(folder, report) if "turns" in request else None
        recipe = load_recipe(report["recipe"])
        with using_threads(usable_cores()):
            separation, *_ = run_pipeline(
                mixture, recipe, request["sources"], request["channels"], turns=turns
            )
    except BssError:
        return None
    separator, stored = separator_of(separation), side_by_side(found.files)
    start = loudest_start(stored, _CHECKED_SAMPLES)
    mended = repaired(mixture, separation.repairs)
    again = gather(outputs(separator, mended), start, _CHECKED_SAMPLES) * report["output"]["gain"]
    before = gather(stored, start, _CHECKED_SAMPLES)
    is_same = again.shape == before.shape and np.std(again - before) < 0.003 * np.std(before)
    return separator if is_same else None

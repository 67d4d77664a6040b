"""The separator of a stored result whose filters vary with time."""

from pathlib import Path

import numpy as np

from bss_cli.core.dsp.blocks import Recording, gather, loudest_start
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.separator import Separator, outputs
from bss_cli.core.turns import Turn
from bss_cli.engines.model import Model, Varying, separator_for
from bss_cli.errors import BssError
from bss_cli.exports.rttm import TURNS_NAME, read_rttm
from bss_cli.mend.apply import repaired
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result.model_file import read_model
from bss_cli.result.open_audio import open_sources
from bss_cli.result.report import Result

_CHECKED_SAMPLES = 1 << 20


@using_threads(usable_cores())
def stored_separator(folder: Path, result: Result, mixture: Recording) -> Separator | None:
    """Rebuild a result's separator. Return None unless it reproduces the stored sources."""
    if not (model := read_model(folder, result) or _learned_again(folder, result, mixture)):
        return None
    separator = separator_for(model, repaired(mixture, result.input.repairs))
    start = loudest_start(stored := open_sources(folder, result), _CHECKED_SAMPLES)
    again = gather(outputs(separator, separator.mixture), start, _CHECKED_SAMPLES)
    before = gather(stored, start, _CHECKED_SAMPLES) / result.output.gain
    is_same = again.shape == before.shape and np.std(again - before) < 0.003 * np.std(before)
    return separator if is_same else None


def _learned_again(folder: Path, result: Result, mixture: Recording) -> Model | None:
    """Separate the mixture again, for a result that has no model.npz."""
    if result.removed or (result.revision and result.revision.turns):
        return None  # separating again cannot reproduce edited tracks
    asked = result.request
    try:
        turns = _given_turns(folder, result) if asked.turns else None
        request = Request(
            load_recipe(result.recipe),
            asked.sources,
            asked.channels,
            turns=turns,
            offsets=dict(asked.offsets),
        )
        separator = run_pipeline(mixture, request).tracks.separator
        return separator.model if isinstance(separator, Varying) else None
    except BssError:
        return None


def _given_turns(folder: Path, result: Result) -> list[Turn]:
    """Read turns.rttm, replacing speaker ids such as source1 with the user's speaker names."""
    titles = {f"source{n}": title for n, title in enumerate(result.titles, start=1)}
    turns = read_rttm(folder / TURNS_NAME, [result.name], result.input.seconds)
    return [turn._replace(speaker=titles.get(turn.speaker, turn.speaker)) for turn in turns]

"""The audio of a revision in which turns went to someone else. It is separated anew."""

from dataclasses import replace
from pathlib import Path

from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.progress import watched
from bss_cli.core.spool import spooled
from bss_cli.core.turns import as_turns
from bss_cli.engines.model import Model, Varying, separator_for
from bss_cli.engines.rest import sources_and_rest
from bss_cli.errors import InputError
from bss_cli.mend.apply import repaired
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result.describe import describe_learning
from bss_cli.result.model_file import read_model
from bss_cli.result.report import Result
from bss_cli.result.save_audio import approximate_filters, images_of
from bss_cli.revisions.corrections import Corrections
from bss_cli.revisions.move_turns import reassigned
from bss_cli.revisions.sum_tracks import RevisedAudio


def separated_audio(
    folder: Path, old: Result, new: Result, corrections: Corrections, recording: Recording
) -> RevisedAudio:
    """The new audio from the old result's model and input. The `new` result is updated to match."""
    assert corrections.spans
    stored = read_model(folder, old)
    stored = stored and stored.regrouped(corrections.groups, corrections.dropped)
    stored = stored and reassigned(stored, corrections.joined(old), corrections.spans)
    model = stored or _learned_again(new, corrections, recording)
    for source, (first, *_) in zip(new.sources, model.wiring.sources, strict=True):
        if not stored or source.microphone is None:
            source.microphone = model.wiring.channels[first]
            source.overlap_db, source.positions = None, []

    mixture, gain = spooled(repaired(recording, new.input.repairs)), old.output.gain
    audio = spooled(sources_and_rest(separator_for(model, mixture), mixture, new.rest_channel))
    images = images_of(new, model, mixture, audio) if old.images else []
    filters = approximate_filters(new, mixture, audio)
    return RevisedAudio(
        watched(amplified(audio, gain)),
        [amplified(image, gain) for image in images],
        filters and filters.scaled(gain),
        model,
    )


def _learned_again(new: Result, corrections: Corrections, recording: Recording) -> Model:
    """The model that `bss separate --turns` would learn, with its sources in the new order."""
    recipe = load_recipe(new.recipe | {"names": []})  # the owners' names would hide the speakers
    turns, offsets = as_turns(corrections.spans or ()), dict(new.request.offsets)
    request = Request(recipe, None, new.request.channels, turns=turns, offsets=offsets)
    separated = run_pipeline(replace(recording, names=()), request)
    speakers = [f"source{k + 1}" for k in range(len(corrections.groups))]
    labels, separator = separated.sources.labels or [], separated.tracks.separator
    if not (isinstance(separator, Varying) and set(speakers) <= set(labels)):
        raise InputError("these turns do not fit its sound. Check that they are this recording's.")
    describe_learning(separated, new)
    new.input.repairs = separated.history.repairs
    if directions := separated.directions:
        new.directions_deg = [directions[labels.index(who)] for who in speakers]
    others = [k for k, label in enumerate(labels) if label not in speakers]
    return separator.model.regrouped([[labels.index(who)] for who in speakers], others)

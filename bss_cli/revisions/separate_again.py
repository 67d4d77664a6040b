"""A corrected result's audio separated anew, for turns that have gone to someone else."""

from dataclasses import replace
from pathlib import Path

from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.filters import Filters
from bss_cli.core.progress import watched
from bss_cli.core.separator import outputs
from bss_cli.core.spool import spooled
from bss_cli.core.turns import as_turns
from bss_cli.engines.images import source_images, with_track
from bss_cli.engines.model import Model, Varying, separator_for
from bss_cli.errors import InputError
from bss_cli.mend.apply import repaired
from bss_cli.methods.regression import closest_filters
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result import FORMAT_VERSION
from bss_cli.result.model_file import read_model
from bss_cli.result.report import (
    Report,
    repair_fields,
    separation_fields,
    stored_repairs,
)
from bss_cli.revisions.move_turns import reassigned
from bss_cli.revisions.sources import Corrections
from bss_cli.revisions.sum_tracks import Corrected
from bss_cli.tracks.rest import with_rest


def resplit(
    result: Path, old: Report, new: Report, corrections: Corrections, recording: Recording
) -> Corrected:
    """From a result's model and its input. The `new` report gets what that changes."""
    assert corrections.spans
    model = read_model(result, old)
    model = model and model.regrouped(corrections.groups, corrections.dropped)
    model = model and reassigned(model, corrections.joined(old), corrections.spans)
    if is_learned := model is None:
        model = _learned_again(new, corrections, recording)
    assert model
    wiring, mixture = model.wiring, spooled(repaired(recording, stored_repairs(new)))
    for entry, (first, *_) in zip(new["sources"], wiring.sources, strict=True):
        if is_learned or "microphone" not in entry:
            entry |= {
                "microphone": wiring.microphones[first] + 1,
                "overlap_db": None,
                "positions": [],
            }
    new["format_version"] = FORMAT_VERSION
    new.pop("null_reasons", None)

    separator, gain = separator_for(model, mixture), old["output"]["gain"]
    microphones = [entry["microphone"] - 1 for entry in new["sources"]]
    if len(set(microphones)) == 1:
        audio = with_rest(outputs(separator, mixture), mixture, microphones[0])
    else:
        audio = outputs(separator.with_rest or separator, mixture)
    audio, used = spooled(audio), [number - 1 for number in new["channels_used"]]
    images = [
        amplified(with_track(image, pick_channels(audio, [k]), used.index(microphones[k])), gain)
        for k, image in enumerate(source_images(model, mixture, used) if "images" in old else ())
    ]
    taps = closest_filters(mixture, used, audio, corrections.spans)
    filters = Filters(taps, mixture.rate, new["input"].get("wav_order", False), exact=False)
    return Corrected(watched(amplified(audio, gain)), images, filters.scaled(gain), model)


def _learned_again(report: Report, corrections: Corrections, recording: Recording) -> Model:
    """As `bss separate --turns` would, with the sources in the corrected order."""
    turns = as_turns(corrections.spans or ())
    recipe = load_recipe(report["recipe"] | {"names": []})  # owners' names would hide the speakers
    request = Request(recipe, None, report["request"]["channels"], turns=turns)
    tracks = run_pipeline(replace(recording, names=()), request)
    separation, speakers = (
        tracks.separation,
        [f"source{k + 1}" for k in range(len(corrections.groups))],
    )
    labels = (separation and separation.labels) or []
    if not (separation and isinstance(tracks.separator, Varying) and set(speakers) <= set(labels)):
        raise InputError("these turns do not fit its sound. Check that they are this recording's.")
    report |= separation_fields(separation) | {"recipe": report["recipe"]}
    report["input"] = report["input"] | {"repairs": repair_fields(separation.repairs)}
    others = [k for k, label in enumerate(labels) if label not in speakers]
    return tracks.separator.model.regrouped([[labels.index(who)] for who in speakers], others)

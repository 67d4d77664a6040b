"""Rendering a fit's tracks, and putting them in order."""

from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.dsp.levels import CELL_SECONDS, Levels, measure_levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage, watched
from bss_cli.core.separator import Separator, outputs
from bss_cli.core.spool import free_scratch, spooled
from bss_cli.core.turns import active_seconds, as_in_tracks, as_turns, loud_spans
from bss_cli.engines.fit import Fit
from bss_cli.engines.model import Varying
from bss_cli.layout.channels import Channels
from bss_cli.layout.prepared import History
from bss_cli.mend.apply import can_be_given_back, repaired
from bss_cli.mend.repair import Repair
from bss_cli.mend.steps import OwnFaults
from bss_cli.plan.choose import Plan
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import Request
from bss_cli.tracks.names import source_labels, speaker_labels
from bss_cli.tracks.notices import doubt_notice, moved_notices, naming_notices, overlap_notice
from bss_cli.tracks.rest import with_rest
from bss_cli.tracks.separation import Separated, rest_at


@dataclass(frozen=True)
class Tracks:
    """The end of the pipeline."""

    separator: Separator
    repairs: Sequence[Repair]
    mixture: Recording  # with the repairs
    audio: Recording  # the separator's outputs, and then any rest
    levels: Levels
    separation: Separated | None = None  # None if stored filters were applied


@dataclass(frozen=True)
class Rendered:
    """A fit's tracks in its own order."""

    separator: Filters | Varying
    history: History
    audio: Recording  # the sources, and then any rest
    levels: Levels  # of all of them
    has_remainder: bool  # whether that rest is a microphone less the sources


def render(fit: Fit, history: History, recipe: Recipe) -> Rendered:
    """One pass over the recording, which shows how loud each track is."""
    separator, history = _with_own_faults(fit, history)
    whole, rest = _with_rest(separator) or separator, rest_at(recipe, fit.sources.microphones)
    free_scratch(separator.engine.mixture if isinstance(separator, Varying) else history.mended)
    audio = spooled(with_rest(outputs(whole, history.mended), history.mended, rest))
    levels = _levels(audio, audio.channels, history.mended)
    return Rendered(separator, history, audio, levels, rest is not None)


def ordered(
    rendered: Rendered,
    fit: Fit,
    channels: Channels,
    request: Request,
    plan: Plan,
    facts: dict[str, Any],
) -> Tracks:
    """The tracks with their numbers, loudest first, and with all that is known of them."""
    recipe, separator = request.recipe, rendered.separator
    history, audio = rendered.history, rendered.audio
    levels = rendered.levels.permuted(np.arange(separator.sources))
    rest = rest_at(recipe, fit.sources.microphones)
    order = np.argsort(-levels.powers * (not fit.keeps_order), kind="stable")
    separator, sources = separator.permuted(order), fit.sources.permuted(order)
    levels = levels.permuted(order)
    reference, microphones = channels.used[channels.reference], sources.microphones
    notices = [*channels.notices, *fit.notices]
    numbers = (np.argsort(order) + 1).tolist()
    notices += [doubt_notice(doubt, numbers) for doubt in fit.doubts]
    notices += [overlap_notice(sorted(numbers[k] for k in fit.poor))] if fit.poor else []
    if recipe.microphone_rule == "unless lost" and sources.removed_db is None:
        notices += moved_notices(microphones, reference)
    labels = source_labels(microphones, channels.owners, plan.evidence.get("close_microphones"))
    notices += naming_notices(labels, microphones) if request.owners else []
    spans = sources.turns or [loud_spans(envelope, CELL_SECONDS) for envelope in levels.envelopes]
    if len(sources.turns or ()) > 1 and request.turns is None:
        cell = round(CELL_SECONDS * audio.rate) / audio.rate
        spans = as_in_tracks(spans, levels.envelopes, cell)
        spans = [np.minimum(own, audio.length / audio.rate) for own in spans]
    model = replace(fit, separator=rendered.separator).model
    directions = fit.learning.diagnosis.directions
    jingles = {} if fit.played_in is None else {"played_in": fit.played_in.round(2).tolist()}
    chosen = {"route": plan.route, "engine": plan.engine, "settings": plan.settings}
    separation = Separated(
        _filters=separator if isinstance(separator, Filters) else None,
        rate=audio.rate,
        recipe=recipe,
        warnings=notices,
        overlap=fit.learning.diagnosis.overlap,
        directions_deg=directions and [[*directions, *[None] * len(order)][n] for n in order],
        channels=[channel + 1 for channel in channels.used],
        reference_microphone=(reference if rest is None else rest) + 1,
        dft_size=fit.learning.framing.size,
        _recording=history.mended,
        microphones=[microphone + 1 for microphone in microphones],
        active_seconds=list(map(active_seconds, spans)),
        turns=as_turns(spans) if recipe.is_adaptive else None,
        labels=labels if request.owners and labels else speaker_labels(sources.labels, labels),
        separator=fit.evidence
        | {"reason": plan.reason}
        | plan.evidence
        | history.evidence
        | jingles,
        repairs=history.repairs,
        _varying=separator if isinstance(separator, Varying) else None,
        positions=sources.positions,
        _with_rest=_with_rest(separator),
        removed_db=sources.removed_db,
        plan=_plain(chosen | {"facts": facts}),
        music_channels=[channel + 1 for channel in channels.music],
        overlap_db=sources.overlap_db,
        _model=model.regrouped([n] for n in order),
        _learning=fit.learning,
    )
    if channels.music:  # it is written with the tracks' gain
        music = measure_levels(pick_channels(history.mended, channels.music), 1)
        levels = replace(levels, peak=max(levels.peak, music.peak))
    in_order = pick_channels(audio, [*order, *range(len(order), audio.channels)])
    return Tracks(separator, history.repairs, history.mended, in_order, levels, separation)


def apply_stored(filters: Filters, recording: Recording, repairs: Sequence[Repair]) -> Tracks:
    """The tracks of `bss apply`."""
    mended = repaired(recording, repairs)
    audio = spooled(outputs(filters, mended))
    return Tracks(filters, repairs, mended, audio, _levels(audio, filters.sources, mended))


@stage("levels")
def _levels(tracks: Recording, sources: int, mixture: Recording) -> Levels:
    levels = measure_levels(watched(tracks), sources)
    free_scratch(tracks, mixture)
    return levels


def _with_rest(separator: Filters | Varying) -> Varying | None:
    return separator.with_rest if isinstance(separator, Varying) else None


def _with_own_faults(fit: Fit, history: History) -> tuple[Filters | Varying, History]:
    """Let tracks at microphones of their own keep those microphones' gain steps and slips."""
    own = list(filter(can_be_given_back, history.repairs))
    are_apart = len(set(fit.sources.microphones)) > 1
    if not (own and are_apart and isinstance(fit.separator, Varying)):
        return fit.separator, history
    repairs = [replace(one, given_back=one in own) for one in history.repairs]
    history = replace(history, repairs=repairs, mended=repaired(history.raw, repairs))
    return fit.separator.behind(OwnFaults(own), history.mended), history


def _plain(value: Any) -> Any:
    """Records and arrays as dictionaries and lists, with three decimals."""
    value = vars(value) if is_dataclass(value) else value
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return round(float(value), 3) if isinstance(value, float) else value

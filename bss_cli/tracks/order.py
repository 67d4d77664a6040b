"""The last step of the pipeline: the sources get their numbers, names and warnings."""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import pick_channels
from bss_cli.core.dsp.levels import measure_levels
from bss_cli.engines.fit import Fit, PerSource
from bss_cli.errors import Notice
from bss_cli.layout.channels import Channels
from bss_cli.layout.prepared import History
from bss_cli.plan.plan import Choice
from bss_cli.recipe.model import Recipe
from bss_cli.recipe.request import Request
from bss_cli.tracks.names import source_labels, speaker_labels
from bss_cli.tracks.notices import doubt_notice, moved_notices, naming_notices, overlap_notice
from bss_cli.tracks.render import Rendered, Tracks


@dataclass(frozen=True)
class Separated:
    """The tracks in their final order, and everything that the report says about the separation."""

    tracks: Tracks
    sources: PerSource  # with turns for every source, whatever the engine
    directions: list[float | None] | None  # in degrees, if the recipe has an array
    warnings: list[Notice]
    reference: int  # the channel to which sources are scaled by default
    recipe: Recipe
    choices: list[Choice]  # how each room was separated, with the largest room first
    fit: Fit  # still in the engine's order
    channels: Channels
    history: History


def ordered(
    rendered: Rendered,
    fit: Fit,
    channels: Channels,
    request: Request,
    choices: list[Choice],
) -> Separated:
    """Sort the sources by loudness, unless the engine keeps their order, and describe them."""
    count, history, audio = rendered.separator.sources, rendered.history, rendered.audio
    order = np.arange(count)
    if not fit.keeps_order:
        order = np.argsort(-rendered.levels.powers[:count], kind="stable")
    sources, levels = fit.sources.permuted(order), rendered.levels.permuted(order)
    reference, is_one_room = channels.used[channels.reference], len(channels.groups) == 1

    owners = source_labels(sources.channels, channels.owners, sources.is_at_own_microphone or ())
    warnings = [*channels.notices, *_fit_warnings(fit, order)]
    if request.recipe.microphone_rule == "unless lost" and fit.kind != "bleed" and is_one_room:
        warnings += moved_notices(sources.channels, reference)
    if request.owners:
        warnings += naming_notices(owners, sources.channels)
    labels = owners if request.owners and owners else speaker_labels(sources.labels, owners)

    # The music file gets the same gain as the tracks, so it must not clip either.
    if channels.music:
        music = measure_levels(pick_channels(history.mended, channels.music), 1)
        levels = replace(levels, peak=max(levels.peak, music.peak))
    model = replace(fit, separator=rendered.separator).model.regrouped([n] for n in order.tolist())
    in_order = pick_channels(audio, [*order, *range(count, audio.channels)])
    directions = fit.learning.diagnosis.directions
    return Separated(
        Tracks(rendered.separator.permuted(order), history.mended, in_order, levels, model),
        replace(sources, labels=labels),
        directions and [directions[n] if n < len(directions) else None for n in order],
        warnings,
        sources.channels[0] if rendered.has_remainder else reference,
        request.recipe,
        choices,
        fit,
        channels,
        history,
    )


def _fit_warnings(fit: Fit, order: Array) -> list[Notice]:
    numbers = (np.argsort(order) + 1).tolist()
    least_sure = sorted(fit.doubts, key=lambda doubt: doubt.sureness)[:1]
    warnings = [*fit.notices, *(doubt_notice(doubt, numbers) for doubt in least_sure)]
    if fit.poor:
        warnings.append(overlap_notice(sorted(numbers[k] for k in fit.poor)))
    return warnings

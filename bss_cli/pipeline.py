"""A separation from start to end: prepare, learn a separator, and put its outputs in order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.dsp.levels import CELL_SECONDS, Levels, measure_levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage, watched
from bss_cli.core.separator import outputs
from bss_cli.core.spool import spooled
from bss_cli.core.turns import Turn, as_turns, loud_spans
from bss_cli.demixing.learn import learn_filters
from bss_cli.errors import Notice
from bss_cli.frontend.prepare import Count, Prepared, check_request, prepare
from bss_cli.frontend.repairs.mend import can_be_given_back, given_back, like_mixture, repaired
from bss_cli.models.chain import chained
from bss_cli.recipe.model import Recipe
from bss_cli.tracks.names import naming_notices, owners_of, source_labels
from bss_cli.tracks.rest import with_rest
from bss_cli.tracks.separation import Learned, Separation, around, rest_at


def run_pipeline(
    recording: Recording,
    recipe: Recipe,
    sources: Count = None,
    channels: Sequence[int] | None = None,
    images: Sequence[Recording] = (),
    turns: Sequence[Turn] | None = None,
    names: Sequence[str] = (),
) -> tuple[Separation, Learned, Levels, Recording]:
    """The separation in its order, how it was learned, its levels, and its tracks with any rest."""
    check_request(recipe, sources, bool(images), turns is not None)
    prepared = prepare(recording, recipe, channels, sources)
    owners = owners_of(names, prepared, channels) if names else recording.names
    inner, fronts, evidence = _fronts(prepared, recipe)
    images = [like_mixture(image, recording.channels, prepared.repairs) for image in images]
    for front in fronts:
        images = [outputs(front, one) if one.channels == front.channels else one for one in images]
    learned = _learn(inner, recipe, sources, images, turns)
    for front in reversed(fronts):
        whole = learned.with_rest and chained(front, learned.with_rest)
        learned = replace(learned, separator=chained(front, learned.separator), with_rest=whole)

    used = prepared.channels.used
    if learned.separator.taps is None and len(set(learned.microphones)) > 1:
        prepared, learned = _at_own_microphones(prepared, learned)
    microphones = [used[m] for m in learned.microphones]
    rest = rest_at(recipe, microphones)
    tracks = outputs(learned.with_rest or learned.separator, prepared.recording)
    tracks = spooled(with_rest(tracks, prepared.recording, rest))
    levels = track_levels(tracks, learned.separator.sources)
    ranking = np.argsort(-levels.powers * (recipe.separator != "bleed"), kind="stable")
    levels, separator = levels.permuted(ranking), learned.separator.permuted(ranking)

    if learned.turns is None:
        spans = [loud_spans(envelope, CELL_SECONDS) for envelope in levels.envelopes]
    else:
        spans = [learned.turns[n] for n in ranking]
    directions, notices = learned.diagnosis.directions, prepared.channels.notices + learned.notices
    places = learned.positions and [learned.positions[n] for n in ranking]
    if learned.doubts:
        notices += learned.doubts((np.argsort(ranking) + 1).tolist())
    ranked = [microphones[n] for n in ranking]
    if recipe.microphone_rule == "unless lost" and learned.removed_db is None:
        notices += _moved_notices(ranked, used[prepared.channels.reference])
    labels = source_labels(learned, ranked, owners)
    notices += naming_notices(labels, ranked) if names else []
    if learned.labels and not (names and labels):
        labels = [learned.labels[n] for n in ranking]
    separation = Separation(
        filters=separator.taps,
        rate=recording.rate,
        recipe=recipe,
        warnings=notices,
        overlap=learned.diagnosis.overlap,
        directions_deg=directions and [directions[n] for n in ranking],
        channels=[channel + 1 for channel in used],
        reference_microphone=(used[prepared.channels.reference] if rest is None else rest) + 1,
        dft_size=learned.framing.size,
        _recording=prepared.recording,
        microphones=[microphone + 1 for microphone in ranked],
        active_seconds=[round(float(np.diff(own).sum()), 2) for own in spans],
        turns=as_turns(spans) if recipe.is_adaptive else None,
        labels=labels,
        separator=learned.choice | evidence,
        repairs=prepared.repairs,
        _varying=separator if separator.taps is None else None,
        positions=places,
        removed_db=learned.removed_db and [learned.removed_db[n] for n in ranking],
        _with_rest=learned.with_rest and learned.with_rest.permuted(np.r_[ranking, len(ranking)]),
    )
    ranked_tracks = pick_channels(tracks, [*ranking, *range(len(ranking), tracks.channels)])
    return separation, learned, levels, ranked_tracks


def _fronts(prepared: Prepared, recipe: Recipe) -> tuple[Prepared, list[Filters], dict[str, Any]]:
    """The recording behind the filters that precede the separator, those, and their evidence."""
    has_echo = any(repair.kind == "loopback" for repair in prepared.repairs)
    if not (has_echo or recipe.dereverb):
        return prepared, [], {}
    from bss_cli.frontend.fronts import behind, dereverb_front, echo_front

    fronts, evidence = [], {}
    if has_echo:
        fronts.append(echo_front(prepared, recipe.learn_seconds))
        prepared = behind(fronts[-1], prepared)
    if recipe.dereverb:
        front, evidence["dereverb"] = dereverb_front(prepared, recipe.learn_seconds)
        if front:
            fronts.append(front)
            prepared = behind(front, prepared)
    return prepared, fronts, evidence


def _at_own_microphones(prepared: Prepared, learned: Learned) -> tuple[Prepared, Learned]:
    """Let each track keep its microphone's own gain and time, so that it can take its place."""
    if not (own := [one for one in prepared.repairs if can_be_given_back(one)]):
        return prepared, learned
    repairs = [replace(one, given_back=one in own) for one in prepared.repairs]
    even, restore = partial(repaired, repairs=own), partial(given_back, repairs=own)
    prepared = replace(prepared, recording=repaired(prepared.raw, repairs), repairs=repairs)
    return prepared, around(learned, prepared.channels.used, even, restore)


def _moved_notices(microphones: list[int], reference: int) -> list[Notice]:
    """Say which sources left the reference microphone; all count from 0."""
    return [
        Notice(
            "source-moved",
            f"source{n + 1} is faint at microphone {reference + 1}, and is given as microphone "
            f"{microphone + 1} hears it. Set reference_microphone to keep all at one.",
            sources=(n + 1,),
        )
        for n, microphone in enumerate(microphones)
        if microphone != reference
    ]


def _learn(
    prepared: Prepared,
    recipe: Recipe,
    sources: Count,
    images: Sequence[Recording],
    turns: Sequence[Turn] | None,
) -> Learned:
    """The recipe's strategy. Each is imported when it runs, to keep the default's start quick."""
    if recipe.is_adaptive:
        from bss_cli.choose import learn_adaptive

        return learn_adaptive(
            prepared, recipe, None if sources == "auto" else sources, images, turns
        )
    if recipe.separator == "bleed":
        from bss_cli.models.bleed import learn_bleed

        return learn_bleed(prepared, recipe)
    if sources == "auto":
        from bss_cli.scene.scene import count_sources

        sources = count_sources(prepared, recipe.learn_seconds)
    if recipe.separator == "fixed":
        return learn_filters(prepared, recipe, sources, images)
    from bss_cli.models.baselines import learn_baseline

    return learn_baseline(prepared, recipe, sources)


@stage("levels")
def track_levels(tracks: Recording, sources: int) -> Levels:
    """The levels of the first tracks; the peak covers their rest too."""
    return measure_levels(watched(tracks), sources)

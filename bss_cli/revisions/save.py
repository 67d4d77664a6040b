"""Writes a revision's audio, and the filters and the model that produce it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bss_cli.audio.reading import AudioFile, open_audio
from bss_cli.audio.writing import ENCODINGS, safe_gain
from bss_cli.core.dsp.blocks import Recording, pick_channels, silent
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.dsp.levels import cell_seconds, measure_levels, with_levels
from bss_cli.core.progress import stage, watched
from bss_cli.core.turns import active_seconds, loud_spans, union, without
from bss_cli.engines.images import with_track
from bss_cli.exports.pages.listening import ORIGINAL_NAME, write_for_listening
from bss_cli.mend.passages import without_passages
from bss_cli.result.filter_files import read_filters, save_filters
from bss_cli.result.folder import carry_over
from bss_cli.result.model_file import read_model, write_model
from bss_cli.result.open_audio import open_images, open_mended, open_sources
from bss_cli.result.save_audio import (
    approximate_filters,
    save_images,
    save_music,
    save_sources,
    with_peak,
)
from bss_cli.revisions.audio import new_images, new_tracks, spliced
from bss_cli.revisions.plan import RevisionPlan
from bss_cli.revisions.revised_report import dropped_spans
from bss_cli.revisions.transfers import routed_model

FindInput = Callable[[], AudioFile | None]


def save_audio(folder: Path, draft: Path, plan: RevisionPlan, recording: FindInput) -> None:
    """Write the tracks, and any source images and music. All are attenuated if any would clip."""
    new, passages = plan.new, plan.passages
    tracks, others = _audio(folder, plan, recording)
    others += [open_audio(folder / new.music.file)] if new.music else []
    tracks, *others = (
        without_passages(x, passages.mutes, passages.cuts) for x in (tracks, *others)
    )
    with stage("write"):
        tracks, levels = with_levels(watched(tracks), len(new.sources))
        encoding, gain = ENCODINGS[new.output.format], 1.0
        if encoding.subtype != "FLOAT":  # float samples cannot clip, so need no peak measurement
            others, peak = with_peak(others, measure_levels(tracks, 1).peak, encoding)
            gain = safe_gain(peak, encoding) if peak > 1 else 1.0
        new.output.gain *= gain
        save_sources(draft, amplified(tracks, gain), new)
        each = zip(new.sources, levels().db(gain), levels().envelopes, strict=True)
        for source, level, envelope in each:
            source.level_db = level
            if source.active_seconds is not None and new.turns is None:
                spans = loud_spans(envelope, cell_seconds(tracks.rate))
                source.active_seconds = active_seconds(spans)
        others = [amplified(one, gain) for one in others]
        if new.music:
            save_music(draft, others.pop(), new)
        if others:
            save_images(draft, others, new)


def _audio(
    folder: Path, plan: RevisionPlan, recording: FindInput
) -> tuple[Recording, list[Recording]]:
    """Return the revised tracks and the revised source images, before any cuts and mutes.

    The tracks are the channels of one recording: the sources, then the residual if there is one.
    """
    old, new, routing = plan.old, plan.new, plan.routing
    has_rest = len(plan.tracks) > len(old.sources)
    parts = [*plan.tracks] if has_rest else [*plan.tracks, silent(plan.tracks[0], 1)]
    close = old.spans if old.separator and old.separator.close_microphones else None
    tracks = new_tracks(parts, routing, close)
    images = new_images(open_images(folder, old), routing) if new.images else []
    if len(routing.unclear) and (mixture := open_mended(old, recording())):
        from bss_cli.revisions.separate_again import separate_spans  # slow to import

        turns = list(map(plan.edited.spans, plan.edited.people))
        dropped = without(dropped_spans(old, routing), routing.unclear)
        again = separate_spans(mixture, old, turns, dropped, routing.unclear)
        tracks = spliced(tracks, again.tracks, routing.unclear)
        if images and again.images:
            images = [spliced(*x, routing.unclear) for x in zip(images, again.images, strict=True)]
        takers = {transfer.taker for transfer in routing.transfers}
        for k, source in enumerate(new.sources):
            if not routing.groups[k] and k not in takers:
                source.microphone = again.microphones[k]
    own = [new.channels_used.index(channel) for channel in new.source_channels] if images else []
    images = [with_track(x, pick_channels(tracks, [k]), own[k]) for k, x in enumerate(images)]
    if not (has_rest or routing.dropped):
        tracks = pick_channels(tracks, range(len(new.sources)))
    return tracks, images


def save_separator(folder: Path, draft: Path, plan: RevisionPlan, recording: FindInput) -> None:
    """Write the revised filters, and the model unless it can no longer reproduce the tracks."""
    old, new, routing = plan.old, plan.new, plan.routing
    is_spliced = bool(len(routing.unclear) or len(plan.passages.all))
    if not is_spliced and (model := read_model(folder, old)):
        write_model(draft, routed_model(model, routing), new.request)
    if not old.filters:
        return
    filters = read_filters(folder)
    # A speaker who was added by the edits has no filters yet, so copy those of the track that their
    # turns came from. The filters are estimated again below if the recording is available.
    givers = {transfer.taker: transfer.track for transfer in routing.transfers}
    groups = (own or [givers.get(k, 0)] for k, own in enumerate(routing.groups))
    taps = np.array([filters.taps[own].sum(axis=0) for own in groups])
    exact = filters.exact and not (is_spliced or routing.transfers)
    filters = replace(filters, taps=taps, exact=exact).scaled(new.output.gain / old.output.gain)
    if not all(routing.groups) and (mixture := open_mended(new, recording())):
        filters = approximate_filters(new, mixture, open_sources(draft, new)) or filters
    save_filters(draft, filters, new)


def save_original(folder: Path, draft: Path, plan: RevisionPlan) -> None:
    """Copy the unseparated audio that the HTML page plays, leaving out any removed passages."""
    if not (path := folder / ORIGINAL_NAME).is_file():
        return
    silence, cuts = union([plan.passages.mutes, plan.routing.deleted]), plan.passages.cuts
    gain = plan.new.output.gain / plan.old.output.gain
    if len(silence) or len(cuts) or gain != 1:
        audio = without_passages(open_audio(path), silence, cuts)
        write_for_listening(draft / ORIGINAL_NAME, audio, gain)
    else:
        carry_over(path, draft / ORIGINAL_NAME)

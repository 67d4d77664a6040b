"""From a prepared recording to a separator that varies with time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bss_cli.analysis.count import Arrival
from bss_cli.analysis.diagnosis import diagnose
from bss_cli.analysis.diversity import measure_diversity
from bss_cli.analysis.microphones import choose_microphones, closeness_db, levels_db
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import gather
from bss_cli.errors import Notice
from bss_cli.pipeline.clock import stage, with_progress
from bss_cli.pipeline.fronts import behind
from bss_cli.pipeline.prepare import Prepared
from bss_cli.pipeline.result import Learned
from bss_cli.pipeline.varying.conversation import CLOSE, SHARED, fit_model
from bss_cli.pipeline.varying.crowd import (
    MOVING,
    crowd_setup,
    fit_crowd,
    guide_by_tracking,
    rough_sources,
)
from bss_cli.pipeline.varying.diarization import Diarization
from bss_cli.pipeline.varying.tracks import Guide, guide_by_turns, track_filters
from bss_cli.preparation.channels import Channels
from bss_cli.preparation.excerpt import Excerpt, like_excerpt, read_excerpt
from bss_cli.separators import outputs
from bss_cli.separators.chain import chained
from bss_cli.separators.filters import Filters
from bss_cli.separators.varying import VaryingFilters


def learn_conversation(
    prepared: Prepared, excerpt: Excerpt, diarization: Diarization, microphone_rule: int | str
) -> Learned:
    """Learn each talker from all of its turns."""
    spans, wanted = diarization.spans, diarization.wanted
    mixture = like_excerpt(prepared.recording, prepared.channels.used, excerpt)
    fit = stage("covariances")(
        partial(fit_model, with_progress(mixture, "covariances"), excerpt.audio, spans)
    )
    setup, model = SHARED, fit(SHARED)
    levels = levels_db(model.source_powers() * excerpt.deviations**2, excerpt.rate)
    microphones, close = choose_microphones(levels, prepared.channels.reference, microphone_rule)
    if close:
        setup, model = CLOSE, fit(CLOSE)
    guide = guide_by_turns(mixture, model, spans, setup)
    return replace(
        learn_guided(prepared, excerpt, guide, _for_files(microphones, wanted), setup.room_tone),
        choice={
            "kind": "conversation",
            "reason": "the turns were given" if diarization.labels else "the talkers take turns",
            "talkers": len(spans),
            "alone_share": round(diarization.alone_share, 3),
            "close_microphones": close,
            "closeness_db": round(closeness_db(levels), 1),
        },
        spans=np.array([[0, mixture.length]]),
        notices=_count_notices(len(spans), wanted),
        turns=[*spans, *[np.empty((0, 2))] * wanted][:wanted],
        labels=diarization.labels,
    )


def learn_crowd(
    prepared: Prepared,
    excerpt: Excerpt,
    arrivals: Sequence[Arrival],
    wanted: int,
    microphone_rule: int | str,
    fixed: Array | None = None,
) -> Learned:
    """Learn sources that may all sound at any time.

    Given `fixed` filters (M, channel, tap), the model works on their outputs, at the reference
    microphone. They cancel the long reverberation of the low bands, where movement matters little.
    """
    arrivals, rate, channels = arrivals[:wanted], excerpt.rate, prepared.channels
    setup = crowd_setup(len(arrivals), len(channels.used), fixed is not None)
    front = None if fixed is None else _beside_reference(fixed, channels, rate)
    with stage("covariances"):
        rough, framing = rough_sources(excerpt.audio, rate, arrivals), setup.framing(rate)
        if front:
            prepared = behind(front, prepared)
            excerpt = read_excerpt(
                prepared.recording, prepared.survey, excerpt.spans, channels.used
            )
        model = fit_crowd(excerpt.audio, rate, rough, len(arrivals), framing)
    microphones = [channels.reference]
    if not front:
        microphones = microphones_for(model.source_powers(), prepared, excerpt, microphone_rule)
    mixture = like_excerpt(prepared.recording, channels.used, excerpt)
    guide = guide_by_tracking(mixture, model, framing, len(arrivals), MOVING)
    microphones = _for_files(microphones, wanted)
    learned = learn_guided(prepared, excerpt, guide, microphones, setup.room_tone)
    separator = chained(front, learned.separator) if front else learned.separator
    return replace(learned, separator=separator, notices=_count_notices(len(arrivals), wanted))


def _beside_reference(fixed: Array, channels: Channels, rate: int) -> Filters:
    """Filters that keep the reference microphone, and put outputs in the other used channels."""
    _, count, taps = fixed.shape
    front = np.zeros((count, count, taps), np.float32)
    front[channels.used] = fixed
    reference = channels.used[channels.reference]
    front[reference] = 0
    front[reference, reference, taps // 2] = 1
    return Filters(front, rate)


def microphones_for(
    powers: Array, prepared: Prepared, excerpt: Excerpt, rule: int | str
) -> list[int]:
    """Each source's microphone, from its powers (N, bin, M) in the excerpt."""
    levels = levels_db(powers * excerpt.deviations**2, excerpt.rate)
    return choose_microphones(levels, prepared.channels.reference, rule)[0]


def _for_files(microphones: list[int], wanted: int) -> list[int]:
    """One microphone per file, whether more sources were found or fewer."""
    return (microphones + microphones[:1] * wanted)[:wanted]


def _count_notices(found: int, wanted: int) -> list[Notice]:
    if found > wanted:
        message = f"{found} talkers were found, and only the {wanted} who speak most have a file."
        return [Notice("more-sources", f"{message} Leave out -n to get all.")]
    if found < wanted:
        message = f"only {found} of the {wanted} sources were found; the other files hold no one."
        return [Notice("fewer-sources", f"{message} Leave out -n, or give the turns with --turns.")]
    return []


def learn_guided(
    prepared: Prepared, excerpt: Excerpt, guide: Guide, microphones: list[int], room_tone: float
) -> Learned:
    """The Wiener filter with one output at each of these microphones, and its diagnosis."""
    used = prepared.channels.used
    mixture = like_excerpt(prepared.recording, used, excerpt)
    selection, has_offset = (
        selection_of(prepared, excerpt),
        bool(prepared.survey.has_offset[used].any()),
    )
    with stage("filters"):
        separator = track_filters(mixture, guide, microphones, room_tone, selection, has_offset)
    return diagnosed(prepared, excerpt, separator, microphones)


def selection_of(prepared: Prepared, excerpt: Excerpt) -> Array:
    """The matrix (M, channel) that picks and scales channels as the excerpt has them."""
    rows = np.eye(prepared.recording.channels)[prepared.channels.used]
    return np.asarray(rows / excerpt.deviations[:, None])


@stage("diagnosis")
def diagnosed(
    prepared: Prepared, excerpt: Excerpt, separator: VaryingFilters, microphones: list[int]
) -> Learned:
    """A separator with the blind measures of its outputs."""
    recording, channels, rate = prepared.recording, prepared.channels, excerpt.rate
    start, length = int(excerpt.spans[0, 0]), len(excerpt.audio)
    heard = gather(like_excerpt(recording, channels.used, excerpt), start, length)
    separated = gather(outputs(separator, recording), start, length)
    diversity = measure_diversity(excerpt.audio, rate)
    diagnosis = diagnose(heard, separated, rate, channels.reference, diversity, prepared.positions)
    choice = {"kind": "full-rank"}
    return Learned(separator, choice, microphones, separator.framing, excerpt.spans, diagnosis, [])

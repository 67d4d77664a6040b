"""From a prepared recording to a separator that varies with time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, chain, pairwise

import numpy as np

from bss_cli.analysis.diagnosis import diagnose
from bss_cli.analysis.diversity import measure_diversity
from bss_cli.analysis.microphones import choose_microphones, levels_db
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import beginning, gather
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.stft import Framing
from bss_cli.core.filters import Filters
from bss_cli.core.progress import stage
from bss_cli.core.separator import outputs
from bss_cli.core.spool import spooled
from bss_cli.core.varying import Render, VaryingFilters
from bss_cli.errors import Notice
from bss_cli.frontend.band import MOSTLY_TREBLE, decimated, narrowed, spare_factor
from bss_cli.frontend.channels import Channels
from bss_cli.frontend.excerpt import Excerpt, like_excerpt, read_excerpt
from bss_cli.frontend.fronts import behind
from bss_cli.frontend.prepare import Prepared
from bss_cli.methods.spatial.crowd import (
    MOVING,
    crowd_framing,
    fit_crowd,
    guide_by_tracking,
    rough_sources,
)
from bss_cli.methods.spatial.tracks import Guide, Track, track_renderer
from bss_cli.models.chain import chained
from bss_cli.scene.arrivals import Arrival
from bss_cli.tracks.separation import Learned

_TREBLE_SHARE = 0.03
"""The model leaves out the treble that has at most this share of the power; gains share it out."""


def learn_crowd(
    prepared: Prepared,
    excerpt: Excerpt,
    positions: Sequence[Sequence[Arrival]],
    wanted: int,
    microphone_rule: int | str,
    fixed: Array | None = None,
) -> Learned:
    """Learn sources that may all sound at any time, each from its `positions`.

    Given `fixed` filters (M, channel, tap), the model works on their outputs, at the reference
    microphone. They cancel the long reverberation of the low bands, where movement matters little.
    """
    arrivals, channels = list(chain(*positions)), prepared.channels
    front = None if fixed is None else _beside_reference(fixed, channels, excerpt.rate)
    with stage("covariances"):
        factor = spare_factor(excerpt, _TREBLE_SHARE)
        low = narrowed(excerpt, factor)
        framing = crowd_framing(len(positions), len(channels.used), fixed is not None, low.rate)
        rough = rough_sources(low.audio, low.rate, np.array([one.delays for one in arrivals]))
        if front:
            prepared = behind(front, prepared)
            excerpt = read_excerpt(
                prepared.recording, prepared.survey, excerpt.spans, channels.used
            )
            low = narrowed(excerpt, factor)
        model = fit_crowd(low.audio, low.rate, rough, len(arrivals), framing)
    microphones = [channels.reference] * len(arrivals)
    if not front:
        microphones = microphones_for(model.source_powers(), prepared, low, microphone_rule)
    mixture = spooled(at_rate(like_excerpt(prepared.recording, channels.used, excerpt), low.rate))
    with stage("filters"):
        guide = guide_by_tracking(mixture, model, framing, len(arrivals), MOVING)
    ends = list(accumulate(map(len, positions), initial=0))
    tracks = [Track(range(first, last), microphones[first]) for first, last in pairwise(ends)]
    tracks += [Track([], microphones[0])] * (wanted - len(tracks))
    learned = learn_guided(prepared, excerpt, guide, tracks)
    separator = chained(front, learned.separator) if front else learned.separator
    notices = count_notices(len(positions), wanted) or learned.notices
    return replace(learned, separator=separator, notices=notices)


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


def count_notices(found: int, wanted: int) -> list[Notice]:
    """A warning if the user asked for another number of sources than were found."""
    if found > wanted:
        message = f"{found} talkers were found, and only the {wanted} who speak most have a file."
        return [Notice("more-sources", f"{message} Leave out -n to get all.")]
    if found < wanted:
        message = f"only {found} of the {wanted} sources were found; the other files hold no one."
        return [Notice("fewer-sources", f"{message} Leave out -n, or give the turns with --turns.")]
    return []


def learn_guided(
    prepared: Prepared,
    excerpt: Excerpt,
    guide: Guide,
    tracks: list[Track],
    rest: Track | None = None,
) -> Learned:
    """The Wiener filter for these tracks, and its diagnosis."""
    has_offset = bool(prepared.survey.has_offset[prepared.channels.used].any())
    every = [*tracks, rest] if rest else tracks
    with stage("filters"):
        render = track_renderer(guide, every, excerpt.deviations, has_offset)
    whole = for_all_channels(render, len(every), prepared, excerpt)
    separator = whole.permuted(np.arange(len(tracks)))
    factor = prepared.recording.rate // guide.mixture.rate
    microphones = [one.microphone for one in tracks]
    learned = diagnosed(prepared, excerpt, separator, guide.framing, microphones, factor)
    return replace(learned, with_rest=whole, rest_microphone=rest.microphone) if rest else learned


def for_all_channels(
    render: Render, sources: int, prepared: Prepared, excerpt: Excerpt
) -> VaryingFilters:
    """From what renders channels like the excerpt's, the separator for the recording as it is."""
    used, channels = prepared.channels.used, prepared.recording.channels
    return VaryingFilters(
        lambda recording: render(like_excerpt(recording, used, excerpt)),
        channels,
        np.arange(sources),
    )


@stage("diagnosis")
def diagnosed(
    prepared: Prepared,
    excerpt: Excerpt,
    separator: VaryingFilters,
    framing: Framing,
    microphones: list[int],
    factor: int = 1,
) -> Learned:
    """A separator with the blind measures of its outputs.

    Its model has this `framing`, at a rate that is lower than the recording's by a `factor`.
    """
    recording, channels = prepared.recording, prepared.channels
    start, length = int(excerpt.spans[0, 0]) // factor, len(excerpt.audio) // factor
    if factor > 1:  # the separator takes the model's rate too, and is quicker there
        recording = beginning(at_rate(recording, recording.rate // factor), start + length)
    low = narrowed(excerpt, factor if factor > 1 else spare_factor(excerpt, MOSTLY_TREBLE))
    heard, separated = (
        decimated(gather(one, start, length), recording.rate // low.rate)
        for one in (like_excerpt(recording, channels.used, excerpt), outputs(separator, recording))
    )
    diversity = measure_diversity(low.audio, low.rate)
    diagnosis = diagnose(
        heard, separated, low.rate, channels.reference, diversity, prepared.positions
    )
    choice = {"kind": "full-rank"}
    # People say as little as they like, so a faint track is no fault.
    notices = [notice for notice in diagnosis.notices if notice.code != "faint-output"]
    framing = replace(framing, frame=factor * framing.frame, hop=factor * framing.hop)
    return Learned(separator, choice, microphones, framing, excerpt.spans, diagnosis, notices)

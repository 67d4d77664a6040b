"""Code shared by the spatial-model engines: Wiener filter, microphone choice and diagnosis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, pick_channels
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.stft import Framing
from bss_cli.core.progress import stage
from bss_cli.engines.diagnosis import diagnose
from bss_cli.engines.diversity import measure_diversity
from bss_cli.engines.fit import Fit, Kind, PerSource
from bss_cli.engines.learning import Learning
from bss_cli.engines.model import Imager, Render, Varying
from bss_cli.errors import Notice
from bss_cli.layout.excerpt import MOSTLY_TREBLE, Excerpt, like_excerpt
from bss_cli.layout.prepared import Prepared
from bss_cli.methods.spatial.tracks import Guide, Track, track_renderer
from bss_cli.scene.microphones import choose_microphones, levels_db


@dataclass(frozen=True)
class Wiener:
    """The setup of the full-rank model's Wiener filter: its input channels and output tracks."""

    used: list[int]
    deviations: Array  # (M,), by which the used channels are divided
    has_offset: bool
    rate: int  # the model's sample rate: the recording's, divided by an integer
    framing: Framing
    tracks: list[Track]

    def renderer(self, guide: Guide, mixture: Recording) -> Render:
        """Return the function that renders the tracks.

        `guide` holds the priors that steer the Wiener filter, and must be built from `mixture`.
        """
        render = track_renderer(guide, self.tracks, self.deviations, self.has_offset)
        # `guide.mixture` is a normalised copy of the input. Reuse it unless it was resampled or has
        # muted gaps, so that the audio is read only once.
        is_same = guide.mixture.rate == mixture.rate and not guide.has_gaps
        return lambda recording: render(
            guide.mixture
            if is_same and recording is mixture
            else like_excerpt(recording, self.used, self.deviations)
        )

    def imager(self, guide: Guide, mixture: Recording) -> Imager:
        """Return the function that gives a track's image at every microphone, without room tone."""

        def image(output: int) -> Iterator[Array]:
            own = self.tracks[output]
            # `has_stand_in` is false if no other microphone picks up the source, as with a remote
            # caller. The image of such a source is silent.
            tracks = [
                Track(own.classes if own.has_stand_in else [], m, room_tone=0, has_stand_in=False)
                for m in range(len(self.used))
            ]
            return replace(self, tracks=tracks).renderer(guide, mixture)(mixture)

        return image


def wiener_for(
    prepared: Prepared, excerpt: Excerpt, rate: int, framing: Framing, tracks: list[Track]
) -> Wiener:
    """Set up the Wiener filter for a model that was fitted to `excerpt` at `rate`."""
    used = prepared.channels.used
    has_offset = bool(prepared.survey.has_offset[used].any())
    return Wiener(used, excerpt.deviations, has_offset, rate, framing, tracks)


def microphones_for(powers: Array, reference: int, excerpt: Excerpt, rule: int | str) -> list[int]:
    """Choose each source's microphone by the recipe's `rule`, from source powers (N, bin, M)."""
    levels = levels_db(powers * excerpt.deviations**2, excerpt.rate)
    return choose_microphones(levels, reference, rule)[0]


def count_notices(found: int, wanted: int) -> list[Notice]:
    """Warn if the number of sources found differs from the number that the user asked for."""
    if found > wanted:
        message = f"{found} talkers were found, and only the {wanted} who speak most have a file."
        return [Notice("more-sources", f"{message} Leave out -n to get all.")]
    if found < wanted:
        message = f"only {found} of the {wanted} sources were found; the other files hold no one."
        return [Notice("fewer-sources", f"{message} Leave out -n, or give the turns with --turns.")]
    return []


@stage("diagnosis")
def diagnosed(
    kind: Kind,
    separator: Varying,
    prepared: Prepared,
    excerpt: Excerpt,
    framing: Framing,
    rate: int,
) -> Fit:
    """Diagnose a separator on the excerpt, and return its `Fit`.

    `framing` and `rate` are those of the separator's model.
    """
    factor, channels = excerpt.rate // rate, prepared.channels
    low = excerpt.narrowed(max(factor, excerpt.spare_factor(MOSTLY_TREBLE)))
    recording = at_rate(prepared.recording, rate)  # an engine is quickest at its model's rate
    tracks = pick_channels(separator.engine.outputs(recording), range(separator.sources))
    heard, separated = (
        gather(at_rate(one, low.rate), int(low.spans[0, 0]), len(low.audio))
        for one in (like_excerpt(recording, channels.used, excerpt.deviations), tracks)
    )
    diversity = measure_diversity(low.audio, low.rate)
    diagnosis = diagnose(
        heard, separated, low.rate, channels.reference, diversity, prepared.positions
    )
    return Fit(
        kind,
        separator,
        PerSource(separator.model.wiring.channels[: separator.sources]),
        Learning(framing.times(factor), excerpt.spans, diagnosis),
        # A person may say very little, so a faint track is not a fault.
        [notice for notice in diagnosis.notices if notice.code != "faint-output"],
    )

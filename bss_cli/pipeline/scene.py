"""What a recording holds, as far as that shows before any separation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bss_cli import limits
from bss_cli.analysis.count import Arrival, count_sources, find_arrivals, simultaneity
from bss_cli.analysis.microphones import separate_channels
from bss_cli.methods.spatial.noise import snr_db
from bss_cli.pipeline.clock import stage
from bss_cli.pipeline.prepare import Prepared, check_length
from bss_cli.pipeline.varying.diarization import Diarization, find_turns
from bss_cli.preparation.channels import require_channels
from bss_cli.preparation.excerpt import Excerpt, choose_spans, like_excerpt, read_excerpt

_MOST_SAMPLES = 32_000_000
"""In the excerpt, times the square of the number of channels."""
_LEAST_ALONE_SHARE = 0.45
"""In a conversation, most speech has no other beside it."""
_SURE_SECONDS = 40
"""In less, a walker's stretches of path can pass for talkers who take turns."""
_LEAST_MARGIN = {False: 0.25, True: 0.45}
"""By which a conversation's share alone exceeds its onsets' simultaneity; more if it is forced."""


@dataclass(frozen=True)
class Scene:
    """Talkers who take turns, or else sources that sound at once."""

    excerpt: Excerpt
    diarization: Diarization
    is_conversation: bool
    arrivals: list[Arrival]  # of a conversation, there may be none
    snr_db: float
    separate: int = 0  # channels with a source of their own, which has no delays and no arrival

    @property
    def count(self) -> int:
        """How many sources there are."""
        if self.is_conversation:
            return len(self.diarization.spans)
        shared = self.excerpt.audio.shape[1] - self.separate
        return self.separate + (count_sources(self.arrivals) if shared else 0)

    @property
    def evidence(self) -> dict[str, Any]:
        """For the report."""
        supports = [round(arrival.support, 3) for arrival in self.arrivals]
        return {"onset_supports": supports, "snr_db": round(self.snr_db, 1)}


def find_scene(prepared: Prepared, learn_seconds: float, sources: int | None = None) -> Scene:
    """Look for turns first. Sources that never stop look like one talker, and are counted anew."""
    excerpt = spatial_excerpt(prepared, learn_seconds)
    mixture = like_excerpt(prepared.recording, prepared.channels.used, excerpt)
    diarization = find_turns(mixture, excerpt.audio, sources)
    has_turns = len(diarization.spans) > 1 and diarization.alone_share >= _LEAST_ALONE_SHARE
    is_sure = (
        has_turns and mixture.length > _SURE_SECONDS * mixture.rate and not diarization.is_forced
    )
    audio, rate = excerpt.audio, excerpt.rate
    with stage("count"):
        separate = [] if is_sure else separate_channels(audio, rate)
        shared = np.delete(audio, separate, axis=1)
        has_delays = not is_sure and shared.shape[1] > 1
        arrivals = find_arrivals(shared, rate, sources or 1) if has_delays else []
        snr = snr_db(audio, rate)
    margin = diarization.alone_share - simultaneity(arrivals)
    takes_turns = has_turns and margin >= _LEAST_MARGIN[diarization.is_forced]
    return Scene(excerpt, diarization, takes_turns, arrivals, snr, len(separate))


@stage("read")
def spatial_excerpt(prepared: Prepared, seconds: float) -> Excerpt:
    """A sample of the whole recording that a spatial model's memory can hold."""
    require_channels(prepared.channels, 2)
    recording, used = prepared.recording, prepared.channels.used
    most = int(min(seconds * recording.rate, _MOST_SAMPLES / max(len(used), 4) / len(used)))
    spans = choose_spans(recording, prepared.survey, used, max(most, 2 * recording.rate))
    least = round(limits.SHORTEST_SECONDS * recording.rate)
    sound = int((spans[:, 1] - spans[:, 0]).sum())
    check_length(sound, least, recording.rate, "sound between the silences")
    return read_excerpt(recording, prepared.survey, spans, used)

"""The measurements of a recording. Each is made when it is first needed, and only once.

The modules that measure are imported lazily. They need SciPy, which takes longer to import than
fixed filters take to separate a short file.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.resampling import at_rate, speech_factor
from bss_cli.core.spool import spooled
from bss_cli.layout.excerpt import Excerpt
from bss_cli.layout.prepared import Prepared, as_heard, spatial_excerpt
from bss_cli.scene.facts import Crosstalk, Onsets, Talk

if TYPE_CHECKING:
    from bss_cli.scene.at_once import Crowd
    from bss_cli.scene.diarize import Diarization

_FACTS = ("talk", "crosstalk", "onsets", "snr_db")


@dataclass(frozen=True, eq=False)
class Scene:
    """The measurements from which a plan is chosen, and the data that the engines start from."""

    prepared: Prepared
    excerpt_seconds: float
    least_arrivals: int = 1  # search for at least this many sets of delays, however weak

    @property
    def channels(self) -> int:
        """How many channels are usable."""
        return len(self.prepared.channels.used)

    @property
    def reference(self) -> int:
        """The index of the reference microphone among the usable channels."""
        return self.prepared.channels.reference

    @property
    def seconds(self) -> float:
        """The length of the recording after its digital silence has been cut out."""
        return self.prepared.recording.length / self.prepared.recording.rate

    @cached_property
    def talk(self) -> Talk:
        """A summary of the blind diarization, which ignores the user's count and turns."""
        return self.people.facts(self.excerpt.deviations)

    @cached_property
    def crosstalk(self) -> Crosstalk:
        """The bleed between the microphones, assuming that each has a source of its own."""
        from bss_cli.methods.bleed.levels import measure_crosstalk

        return Crosstalk(*measure_crosstalk(self.speech_excerpt.audio, self.speech_excerpt.rate))

    @cached_property
    def onsets(self) -> Onsets:
        """Source counts from the delays between the microphones.

        The diarization's count is not enough, because it takes sources that never pause for one
        person.
        """
        return self.crowd.facts

    @cached_property
    def snr_db(self) -> float:
        """The ratio of the signal to the stationary noise, in dB."""
        from bss_cli.methods.spatial.noise import snr_db

        return snr_db(self.calm_audio, self.speech_excerpt.rate)

    def known_facts(self) -> dict[str, Any]:
        """Everything that has been measured so far, for the report."""
        return {"channels": self.channels} | {k: v for k, v in vars(self).items() if k in _FACTS}

    @cached_property
    def excerpt(self) -> Excerpt:
        """The part of the recording from which the spatial models are estimated."""
        return spatial_excerpt(self.prepared, self.excerpt_seconds)

    @property
    def speech_excerpt(self) -> Excerpt:
        """The excerpt at about 16 kHz."""
        return self.excerpt.narrowed(speech_factor(self.excerpt.rate))

    @cached_property
    def speech_band(self) -> Recording:
        """The used channels of the whole recording at 16 kHz, scaled like the excerpt."""
        from bss_cli.scene.points import RATE

        recording, used = self.prepared.recording, self.prepared.channels.used
        heard = as_heard(recording, used, self.excerpt.deviations, self.prepared.gaps)
        return heard if heard.rate == RATE else spooled(at_rate(heard, RATE))

    @cached_property
    def people(self) -> "Diarization":
        """The blind diarization: who speaks when, and from which position."""
        from bss_cli.scene.diarize import find_talkers

        return find_talkers(self.speech_band, self.speech_excerpt)

    @cached_property
    def calm_audio(self) -> Array:
        """The speech excerpt's audio (sample, M), without moments of typing or other clatter."""
        from bss_cli.scene.at_once import without_clatter

        return without_clatter(self.speech_excerpt, self.people.has_other_sound)

    @cached_property
    def crowd(self) -> "Crowd":
        """The sets of delays between the microphones found at onsets, grouped by source."""
        from bss_cli.scene.at_once import find_crowd

        return find_crowd(self.calm_audio, self.speech_excerpt.rate, self.least_arrivals)

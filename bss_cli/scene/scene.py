"""What a recording holds. Each fact is measured when it is first asked for.

The modules that measure are imported just as late: they need SciPy, which takes longer to import
than fixed filters take to separate a short file.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.resampling import at_rate, speech_factor
from bss_cli.core.dsp.stft import short_framing, stft
from bss_cli.core.spool import spooled
from bss_cli.engines.demixing.learn import Demixed, learn_filters, rough_outputs
from bss_cli.engines.movement import Movement, leak_drift
from bss_cli.layout.excerpt import Excerpt
from bss_cli.layout.prepared import Prepared, as_heard, spatial_excerpt
from bss_cli.methods.exclusivity import alone_share, exclusive_points, exclusivity
from bss_cli.methods.overlap import envelope_correlation, point_weights
from bss_cli.recipe.request import Request
from bss_cli.scene.facts import Crosstalk, Onsets, Rehearsal, Talk, Trial

if TYPE_CHECKING:
    from bss_cli.plan.remixes import Remixes
    from bss_cli.scene.at_once import Crowd
    from bss_cli.scene.diarize import Diarization
    from bss_cli.scene.gains import GainEvidence

_FACTS = ("talk", "wanted_talk", "crosstalk", "swing_db", "onsets", "snr_db")


@dataclass(frozen=True, eq=False)
class Scene:
    """The facts that `choose` reads, and below them the evidence that engines start from."""

    prepared: Prepared
    request: Request
    _demixed: dict[int | None, Demixed] = field(default_factory=dict)
    _trials: dict[tuple[int, bool], Trial] = field(default_factory=dict)
    _rehearsed: dict[tuple[float, int], Rehearsal] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        """How many channels are usable."""
        return len(self.prepared.channels.used)

    @property
    def has_music(self) -> bool:
        """Whether further channels hold played-in sound."""
        return bool(self.prepared.channels.music)

    @property
    def reference(self) -> int:
        """Which of them is the reference microphone, counted from 0."""
        return self.prepared.channels.reference

    @property
    def seconds(self) -> float:
        """The length of the excerpt."""
        return len(self.excerpt.audio) / self.excerpt.rate

    @property
    def total_seconds(self) -> float:
        """The length of the recording, without any digital silence."""
        return self.prepared.recording.length / self.prepared.recording.rate

    @cached_property
    def talk(self) -> Talk:
        """The people as they are found blind."""
        return self.people.facts(self.excerpt.deviations)

    @cached_property
    def wanted_talk(self) -> Talk:
        """The people under the user's turns or count."""
        is_blind = self.wanted_people is self.people
        return self.talk if is_blind else self.wanted_people.facts(self.excerpt.deviations)

    @cached_property
    def crosstalk(self) -> Crosstalk:
        """The bleed between the microphones, taking each to have a source of its own."""
        from bss_cli.methods.bleed.levels import measure_crosstalk

        return Crosstalk(*measure_crosstalk(self.speech_excerpt.audio, self.speech_excerpt.rate))

    @cached_property
    def swing_db(self) -> float:
        """How far a talker's level difference between two microphones strays from its median."""
        return self.gains.balances.swing_db

    @cached_property
    def evened(self) -> "Scene":
        """The scene with its channels' gains held still. Riding ones make false positions."""
        riding = self.gains.riding(self.prepared)
        return Scene(self.prepared.behind(riding), self.request)

    @cached_property
    def onsets(self) -> Onsets:
        """The sources by their delays. By `talk`, those who never stop look like one person."""
        return self.crowd.facts

    @cached_property
    def snr_db(self) -> float:
        """How far the sound lies above the steady noise."""
        from bss_cli.methods.spatial.noise import snr_db

        return snr_db(self.calm_audio, self.speech_excerpt.rate)

    def trial(self, sources: int, give_up: Movement | None) -> Trial:
        """How well fixed filters separate this many sources."""
        if (key := (sources, False)) not in self._trials:
            demixed = self.demixed(sources, give_up)
            self._trials[key] = self._trial_of(
                demixed.outputs, demixed.excerpt, demixed.microphones
            )
        return self._trials[key]

    def rough_trial(self, sources: int) -> Trial:
        """The same after ICA at one frame length, which takes a fifth of the time."""
        if (key := (sources, True)) not in self._trials:
            excerpt = replace(self.speech_excerpt, audio=self.calm_audio)
            outputs = rough_outputs(excerpt, sources, self.reference)
            self._trials[key] = self._trial_of(outputs, excerpt, [self.reference])
        return self._trials[key]

    def _trial_of(self, outputs: Array, excerpt: Excerpt, microphones: list[int]) -> Trial:
        spectrogram = stft(outputs, short_framing(excerpt.rate))
        magnitudes = np.abs(spectrogram)
        weights = point_weights(excerpt.audio[:, self.reference], excerpt.rate)
        is_exclusive = exclusive_points(magnitudes)
        return Trial(
            leak_drift(spectrogram),
            envelope_correlation(magnitudes, weights),
            exclusivity(is_exclusive, weights),
            alone_share(is_exclusive, weights),
            set(microphones) == {self.reference},
        )

    def rehearsal(
        self, microphones: list[int], room_tone: float, frame_seconds: float, updates: int
    ) -> Rehearsal:
        """How the conversation's engine does on remixes. A scene has one set of microphones."""
        if not self.remixes:
            return Rehearsal([None] * len(microphones), [None] * len(microphones))
        if (key := (frame_seconds, updates)) not in self._rehearsed:
            self._rehearsed[key] = self.remixes.rehearse(microphones, room_tone, *key)
        return self._rehearsed[key]

    def known_facts(self) -> dict[str, Any]:
        """All that has been measured so far."""
        facts = {"channels": self.channels} | {k: v for k, v in vars(self).items() if k in _FACTS}
        if facts.get("wanted_talk") is facts.get("talk"):
            facts.pop("wanted_talk", None)
        if "evened" in vars(self):
            facts["evened"] = self.evened.known_facts()
        trials = [
            {"sources": sources, "is_rough": is_rough} | vars(trial)
            for (sources, is_rough), trial in self._trials.items()
        ]
        rehearsals = [
            {"frame_seconds": seconds, "updates": updates} | vars(one)
            for (seconds, updates), one in self._rehearsed.items()
        ]
        return facts | {k: v for k, v in [("trials", trials), ("rehearsals", rehearsals)] if v}

    @cached_property
    def excerpt(self) -> Excerpt:
        """The audio that spatial models learn from."""
        return spatial_excerpt(self.prepared, self.request.recipe.learn_seconds)

    @property
    def speech_excerpt(self) -> Excerpt:
        """The excerpt at about 16 kHz."""
        return self.excerpt.narrowed(speech_factor(self.excerpt.rate))

    @cached_property
    def speech_band(self) -> Recording:
        """The whole recording like the excerpt, at 16 kHz."""
        from bss_cli.scene.points import RATE

        recording, used = self.prepared.recording, self.prepared.channels.used
        heard = as_heard(recording, used, self.excerpt.deviations, self.prepared.gaps)
        return heard if heard.rate == RATE else spooled(at_rate(heard, RATE))

    @cached_property
    def people(self) -> "Diarization":
        """Who is where and when."""
        from bss_cli.scene.diarize import find_talkers

        return find_talkers(self.speech_band, self.speech_excerpt)

    @cached_property
    def wanted_people(self) -> "Diarization":
        """The same under the user's turns or count."""
        from bss_cli.scene.given import as_requested

        return as_requested(self.people, self.request, self.prepared.cut)

    @cached_property
    def remixes(self) -> "Remixes | None":
        """Overlaps with known parts, if two people speak alone at times."""
        from bss_cli.plan.remixes import make_remixes

        excerpt = self.speech_excerpt
        return make_remixes(self.speech_band, excerpt, self.wanted_people, self.prepared.gaps)

    @cached_property
    def gains(self) -> "GainEvidence":
        """Each talker's balance between the microphones, over time."""
        from bss_cli.scene.gains import measure_gains

        return measure_gains(self.speech_band, self.wanted_people, self.prepared.gaps)

    @cached_property
    def calm_audio(self) -> Array:
        """The speech excerpt's audio (sample, M), without moments of typing or other clatter."""
        from bss_cli.scene.at_once import without_clatter

        return without_clatter(self.speech_excerpt, self.people.has_other_sound)

    @cached_property
    def crowd(self) -> "Crowd":
        """The arrivals of sound, joined into sources."""
        from bss_cli.scene.at_once import find_crowd

        return find_crowd(self.calm_audio, self.speech_excerpt.rate, self.request.count)

    def demixed(self, sources: int | None, give_up: Movement | None) -> Demixed:
        """Fixed filters by the recipe's stages; see `learn_filters`."""
        known = self._demixed.get(sources)
        if known is None or (known.is_cut_short and give_up is None):
            self._demixed[sources] = learn_filters(self.prepared, self.request, sources, give_up)
        return self._demixed[sources]

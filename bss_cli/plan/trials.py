"""Measurements that depend on the user's request, or that need a trial separation.

Each is made when it is first needed, and only once. Modules that need SciPy are imported lazily,
to shorten start-up.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.stft import short_framing, stft
from bss_cli.engines.demixing.learn import Demixed, learn_filters, rough_outputs
from bss_cli.engines.fit import Validation
from bss_cli.engines.movement import Movement, leak_drift
from bss_cli.layout.excerpt import Excerpt
from bss_cli.layout.prepared import Prepared
from bss_cli.methods.exclusivity import alone_share, exclusive_points, exclusivity
from bss_cli.methods.overlap import envelope_correlation, point_weights
from bss_cli.recipe.request import Request
from bss_cli.scene.facts import Talk
from bss_cli.scene.scene import Scene

if TYPE_CHECKING:
    from bss_cli.plan.gains import GainEvidence
    from bss_cli.plan.validation import Remixes
    from bss_cli.scene.diarize import Diarization


@dataclass(frozen=True)
class Trial:
    """Blind measures of the outputs of fixed filters, for some number of sources."""

    drift: float  # how much the leakage between the outputs changes; 0 if the sources keep still
    likeness: float  # the highest correlation between two outputs' envelopes
    exclusivity: float  # near 0 if an output holds no source; see `methods/exclusivity.py`
    alone_share: float  # the fraction of the active time in which only one output is active
    are_at_reference: bool  # whether all outputs are scaled to the reference microphone


@dataclass(frozen=True, eq=False)
class Trials:
    """A recording, the user's request, and the separations that have been tried on it."""

    prepared: Prepared
    request: Request
    _demixed: dict[int | None, Demixed] = field(default_factory=dict)
    _trials: dict[tuple[int, bool], Trial] = field(default_factory=dict)
    _validations: dict[tuple[float, int], Validation] = field(default_factory=dict)

    @cached_property
    def scene(self) -> Scene:
        """The measurements of the recording that need no trial separation."""
        return Scene(self.prepared, self.request.recipe.learn_seconds, self.request.count or 1)

    @cached_property
    def people(self) -> "Diarization":
        """The diarization, adapted to any turns or count that the user gave."""
        from bss_cli.scene.given import as_requested

        request = self.request
        return as_requested(self.scene.people, request.turns, request.count, self.prepared.cut)

    @cached_property
    def talk(self) -> Talk:
        """The summary of the diarization in `people`."""
        if self.people is self.scene.people:
            return self.scene.talk
        return self.people.facts(self.scene.excerpt.deviations)

    @property
    def swing_db(self) -> float:
        """How far a talker's level difference between two microphones strays from its median."""
        return self._gains.balances.swing_db

    @cached_property
    def at_even_gains(self) -> "Trials":
        """The trials for this recording with its gain changes undone, since they mimic movement."""
        return Trials(self.prepared.behind(self._gains.riding(self.prepared)), self.request)

    def asked(self, request: Request) -> "Trials":
        """Make a `Trials` for the same recording and new user options, reusing the diarization."""
        trials = Trials(self.prepared, request)
        known = {
            k: v for k, v in vars(self.scene).items() if k in ("excerpt", "speech_band", "people")
        }
        vars(trials.scene).update(known)
        return trials

    def demixed(self, sources: int | None, give_up: Movement | None = None) -> Demixed:
        """Learn fixed filters as the recipe specifies, and cache them; see `learn_filters`."""
        known = self._demixed.get(sources)
        if known is None or (known.is_cut_short and give_up is None):
            self._demixed[sources] = learn_filters(self.prepared, self.request, sources, give_up)
        return self._demixed[sources]

    def full(self, sources: int, give_up: Movement | None) -> Trial:
        """Separate this many sources with fixed filters, and return measures of the outputs."""
        if (key := (sources, False)) not in self._trials:
            demixed = self.demixed(sources, give_up)
            self._trials[key] = self._measure(demixed.outputs, demixed.excerpt, demixed.microphones)
        return self._trials[key]

    def rough(self, sources: int) -> Trial:
        """A quick trial separation: ICA at a single frame length, five times as fast as `full`."""
        if (key := (sources, True)) not in self._trials:
            scene = self.scene
            excerpt = replace(scene.speech_excerpt, audio=scene.calm_audio)
            outputs, microphones = rough_outputs(excerpt, sources, scene.reference)
            self._trials[key] = self._measure(outputs, excerpt, microphones)
        return self._trials[key]

    def validation(
        self, microphones: list[int], room_tone: float, frame_seconds: float, updates: int
    ) -> Validation:
        """Score the conversation engine on the validation mixtures with these settings.

        `microphones` and `room_tone` must be the same in every call, since the cache ignores them.
        """
        if not self._remixes:
            return Validation([None] * len(microphones), [None] * len(microphones))
        if (key := (frame_seconds, updates)) not in self._validations:
            self._validations[key] = self._remixes.validate(microphones, room_tone, *key)
        return self._validations[key]

    def known_facts(self) -> dict[str, Any]:
        """Everything that has been measured so far, for the report."""
        facts, measured = self.scene.known_facts(), vars(self)
        if "talk" in measured and self.talk is not facts.get("talk"):
            facts["wanted_talk"] = self.talk
        if "_gains" in measured:
            facts["swing_db"] = self.swing_db
        if "at_even_gains" in measured:
            facts["at_even_gains"] = self.at_even_gains.known_facts()
        for (sources, is_rough), trial in self._trials.items():
            entry = {"sources": sources, "is_rough": is_rough} | vars(trial)
            facts.setdefault("trials", []).append(entry)
        for (seconds, updates), validation in self._validations.items():
            entry = {"frame_seconds": seconds, "updates": updates} | vars(validation)
            facts.setdefault("validations", []).append(entry)
        return facts

    @cached_property
    def _gains(self) -> "GainEvidence":
        from bss_cli.plan.gains import measure_gains

        return measure_gains(self.scene.speech_band, self.people, self.prepared.gaps)

    @cached_property
    def _remixes(self) -> "Remixes | None":
        from bss_cli.plan.validation import make_remixes

        scene = self.scene
        return make_remixes(
            scene.speech_band, scene.speech_excerpt, self.people, self.prepared.gaps
        )

    def _measure(self, outputs: Array, excerpt: Excerpt, microphones: list[int]) -> Trial:
        spectrogram, reference = stft(outputs, short_framing(excerpt.rate)), self.scene.reference
        magnitudes = np.abs(spectrogram)
        weights = point_weights(excerpt.audio[:, reference], excerpt.rate)
        is_exclusive = exclusive_points(magnitudes)
        return Trial(
            leak_drift(spectrogram),
            envelope_correlation(magnitudes, weights),
            exclusivity(is_exclusive, weights),
            alone_share(is_exclusive, weights),
            set(microphones) == {reference},
        )

"""Separators whose filters vary with time, and the models that define them.

Time-varying filters are too large to store. The model holds the learned parameters, as arrays and
small records, and the filters are recomputed from the model and the mixture on every pass.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial, reduce
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import stage
from bss_cli.core.spool import kept_if_small
from bss_cli.engines.gated import Gated, with_gated
from bss_cli.engines.restored import Restored, with_restored
from bss_cli.layout.prepared import Prepared
from bss_cli.mend.steps import Step, through

Render: TypeAlias = Callable[[Recording], Iterator[Array]]
"""A function that separates a recording into blocks (sample, output). The recording is the mixture,
or a signal that is sample-aligned with it."""
Imager: TypeAlias = Callable[[int], Iterator[Array]]
"""A function that yields one output's source image at the used microphones, as blocks (sample,
M)."""


class EngineModel(Protocol):
    """What an engine has learned. It is a dataclass, so that it can be stored."""

    NAME: ClassVar[str]  # identifies the class in stored models, so it must never change

    def renderer(self, mixture: Recording) -> Render:
        """Return the function that separates `mixture`, which is already preprocessed."""

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives source images. Each output is scaled to one of `microphones`."""


@dataclass(frozen=True)
class Wiring:
    """The preprocessing steps before an engine, and how its outputs are summed into sources."""

    steps: list[Step]
    channels: list[int]  # for each output, the recording's channel to which it is scaled
    sources: list[list[int]]  # for each source, the outputs that add up to it
    rest: list[int]  # the outputs that belong to no source
    restored: list[Restored] = field(default_factory=list)  # extra outputs, after the engine's
    gated: list[Gated] = field(default_factory=list)  # extra outputs for the edits of `bss revise`

    @property
    def outputs(self) -> int:
        """The number of engine outputs, plus the extra outputs in `restored` and `gated`."""
        return len(self.channels) + len(self.restored) + len(self.gated)


@dataclass(frozen=True)
class Model:
    """All that is needed to separate one recording again."""

    fitted: EngineModel
    wiring: Wiring

    def regrouped(self, groups: Iterable[Iterable[int]], dropped: Iterable[int] = ()) -> "Model":
        """Merge each group of sources into one source. The `dropped` sources go to the residual."""
        old = self.wiring.sources
        sources = [[output for n in group for output in old[n]] for group in groups]
        rest = [*self.wiring.rest, *(output for n in dropped for output in old[n])]
        return replace(self, wiring=replace(self.wiring, sources=sources, rest=rest))


class Engine:
    """A fitted engine model together with its preprocessed input mixture."""

    def __init__(
        self, fitted: EngineModel, mixture: Recording, outputs: int, known: Recording | None = None
    ) -> None:
        """Pass the engine's outputs for `mixture` as `known` to avoid computing them again."""
        self.mixture, self._outputs = mixture, outputs
        self._renderer = renderer = cache(partial(fitted.renderer, mixture))
        size = 4 * mixture.length * (mixture.channels + outputs)
        self._own = known.blocks if known else kept_if_small(lambda: renderer()(mixture), size)

    def outputs(self, recording: Recording) -> Recording:
        """Return all engine outputs, for the mixture or for a signal sample-aligned with it."""
        blocks = self._own if recording is self.mixture else partial(self._renderer(), recording)
        return Recording(recording.rate, self._outputs, recording.length, blocks)


@dataclass(frozen=True, eq=False)
class Varying:
    """A time-varying separator: a model bound to the repaired mixture that it was fitted to."""

    model: Model
    mixture: Recording
    engine: Engine
    taps = None  # unlike `Filters`, this separator has no fixed FIR taps

    @property
    def sources(self) -> int:
        """The number of separated sources."""
        return len(self.model.wiring.sources)

    @property
    def channels(self) -> int:
        """The number of input channels."""
        return self.mixture.channels

    @property
    def with_rest(self) -> "Varying | None":
        """A copy with the residual as an extra last source, or None if no output holds it."""
        wiring = self.model.wiring
        whole = replace(wiring, sources=[*wiring.sources, wiring.rest], rest=[])
        return replace(self, model=replace(self.model, wiring=whole)) if wiring.rest else None

    def stream(self, recording: Recording) -> Iterator[Array]:
        """Yield separated blocks (sample, source) of the mixture, or of a time-aligned signal."""
        wiring, is_mixture = self.model.wiring, recording is self.mixture
        heard = self.engine.mixture if is_mixture else through(wiring.steps, recording)
        tracks = self.engine.outputs(heard)
        for step in reversed(wiring.steps):
            tracks = step.after(tracks, np.array(wiring.channels))
        if wiring.restored:
            tracks = with_restored(tracks, recording, wiring.restored)
        if wiring.gated:
            tracks = with_gated(tracks, wiring.gated)
        # Stack and transpose, so that each source stays contiguous in memory, which is how it is
        # rendered and written.
        return (
            np.stack([reduce(np.add, (block[:, k] for k in own)) for own in wiring.sources]).T
            for block in tracks.blocks()
        )

    def permuted(self, permutation: Array) -> "Varying":
        """The separator whose source k is this one's source `permutation[k]`."""
        return replace(self, model=self.model.regrouped([n] for n in permutation))

    def restoring(self, source: int, channel: int, spans: Array) -> "Varying":
        """Return a copy in which the unprocessed `channel` replaces `source` during `spans`.

        If `source` is one past the last index, a new source is added.
        """
        wiring = self.model.wiring
        sources = [*wiring.sources, []][: max(source + 1, len(wiring.sources))]
        restored = [*wiring.restored, Restored(channel, spans, sources[source])]
        sources[source] = [*sources[source], wiring.outputs]
        wiring = replace(wiring, sources=sources, restored=restored)
        return replace(self, model=replace(self.model, wiring=wiring))

    def with_more_rest(self, channel: int, spans: Array) -> "Varying":
        """Return a copy that adds the unprocessed `channel` to the residual during `spans`."""
        wiring = self.model.wiring
        rest = [*wiring.rest, wiring.outputs]
        wiring = replace(
            wiring, rest=rest, restored=[*wiring.restored, Restored(channel, spans, [])]
        )
        return replace(self, model=replace(self.model, wiring=wiring))

    def behind(self, step: Step, mixture: Recording) -> "Varying":
        """Return a copy with `step` prepended. `mixture` is the input to that step."""
        wiring = replace(self.model.wiring, steps=[step, *self.model.wiring.steps])
        return Varying(replace(self.model, wiring=wiring), mixture, self.engine)

    def __reduce__(self) -> tuple[object, ...]:
        return separator_for, (self.model, self.mixture)


def separator_for(model: Model, mixture: Recording) -> Varying:
    """Build a separator from a stored model and its mixture, with the recording faults repaired."""
    heard = through(model.wiring.steps, mixture)
    return Varying(model, mixture, Engine(model.fitted, heard, len(model.wiring.channels)))


@stage("filters")
def wire_up(
    prepared: Prepared, fitted: EngineModel, microphones: list[int], has_rest: bool = False
) -> Varying:
    """Build the separator for a fitted model whose outputs are scaled to `microphones`.

    With `has_rest`, the last output is the residual rather than a source.
    """
    count, channels = len(microphones), [prepared.channels.used[m] for m in microphones]
    sources, rest = [[k] for k in range(count - has_rest)], [count - 1] if has_rest else []
    model = Model(fitted, Wiring(list(prepared.history.steps), channels, sources, rest))
    return Varying(model, prepared.history.mended, Engine(fitted, prepared.recording, count))

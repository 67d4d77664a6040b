"""Separators whose filters vary with time, and the models that define them.

Such filters are too many to store. The model holds what was learned, as arrays and small records,
and the filters are computed from it and from the mixture in every pass.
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
"""Gives the blocks (sample, output) of the mixture, or of a recording that is in step with it."""
Imager: TypeAlias = Callable[[int], Iterator[Array]]
"""Gives the blocks (sample, M) of one output, as each used microphone hears it in the mixture."""


class EngineModel(Protocol):
    """What an engine has learned. It is a dataclass, so that it can be stored."""

    NAME: ClassVar[str]  # in stored models, so it must never change

    def renderer(self, mixture: Recording) -> Render:
        """The function that separates this mixture, which is given as it reaches the engine."""

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives source images. Each output is scaled to one of `microphones`."""


@dataclass(frozen=True)
class Wiring:
    """The steps in front of an engine, and how its outputs are summed into sources."""

    steps: list[Step]
    channels: list[int]  # for each output, the recording's channel to which it is scaled
    sources: list[list[int]]  # for each source, the outputs that add up to it
    rest: list[int]  # the outputs that belong to no source
    restored: list[Restored] = field(default_factory=list)  # further outputs, after the engine's
    gated: list[Gated] = field(default_factory=list)  # still further ones, from revisions

    @property
    def outputs(self) -> int:
        """How many outputs there are of all kinds."""
        return len(self.channels) + len(self.restored) + len(self.gated)


@dataclass(frozen=True)
class Model:
    """All that is needed to separate one recording again."""

    fitted: EngineModel
    wiring: Wiring

    def regrouped(self, groups: Iterable[Iterable[int]], dropped: Iterable[int] = ()) -> "Model":
        """The model whose sources are sums of this one's. The `dropped` ones join the rest."""
        old = self.wiring.sources
        sources = [[output for n in group for output in old[n]] for group in groups]
        rest = [*self.wiring.rest, *(output for n in dropped for output in old[n])]
        return replace(self, wiring=replace(self.wiring, sources=sources, rest=rest))


class Engine:
    """A fitted engine and the mixture that reaches it."""

    def __init__(
        self, fitted: EngineModel, mixture: Recording, outputs: int, known: Recording | None = None
    ) -> None:
        """`known` has the outputs for the mixture, if they have been computed already."""
        self.mixture, self._outputs = mixture, outputs
        self._renderer = renderer = cache(partial(fitted.renderer, mixture))
        size = 4 * mixture.length * (mixture.channels + outputs)
        self._own = known.blocks if known else kept_if_small(lambda: renderer()(mixture), size)

    def outputs(self, recording: Recording) -> Recording:
        """All its outputs, for the mixture or for a recording that is in step with it."""
        blocks = self._own if recording is self.mixture else partial(self._renderer(), recording)
        return Recording(recording.rate, self._outputs, recording.length, blocks)


@dataclass(frozen=True, eq=False)
class Varying:
    """A model as the separator of its mended mixture."""

    model: Model
    mixture: Recording
    engine: Engine
    taps = None  # no fixed filters equal it

    @property
    def sources(self) -> int:
        """How many outputs it has."""
        return len(self.model.wiring.sources)

    @property
    def channels(self) -> int:
        """How many channels it takes."""
        return self.mixture.channels

    @property
    def with_rest(self) -> "Varying | None":
        """The same with the rest as a last source, if the engine has an output for the rest."""
        wiring = self.model.wiring
        whole = replace(wiring, sources=[*wiring.sources, wiring.rest], rest=[])
        return replace(self, model=replace(self.model, wiring=whole)) if wiring.rest else None

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The blocks (sample, source) of the mixture, or of a recording that is in step with it."""
        wiring, is_mixture = self.model.wiring, recording is self.mixture
        heard = self.engine.mixture if is_mixture else through(wiring.steps, recording)
        tracks = self.engine.outputs(heard)
        for step in reversed(wiring.steps):
            tracks = step.after(tracks, np.array(wiring.channels))
        if wiring.restored:
            tracks = with_restored(tracks, recording, wiring.restored)
        if wiring.gated:
            tracks = with_gated(tracks, wiring.gated)
        # Each source stays one run in memory, as it was rendered and as it will be written.
        return (
            np.stack([reduce(np.add, (block[:, k] for k in own)) for own in wiring.sources]).T
            for block in tracks.blocks()
        )

    def permuted(self, permutation: Array) -> "Varying":
        """The separator whose source k is this one's source `permutation[k]`."""
        return replace(self, model=self.model.regrouped([n] for n in permutation))

    def restoring(self, source: int, channel: int, spans: Array) -> "Varying":
        """The separator in which a channel replaces some spans of a source, which may be new."""
        wiring = self.model.wiring
        sources = [*wiring.sources, []][: max(source + 1, len(wiring.sources))]
        restored = [*wiring.restored, Restored(channel, spans, sources[source])]
        sources[source] = [*sources[source], wiring.outputs]
        wiring = replace(wiring, sources=sources, restored=restored)
        return replace(self, model=replace(self.model, wiring=wiring))

    def with_more_rest(self, channel: int, spans: Array) -> "Varying":
        """The separator whose rest also has a channel's sound in some spans."""
        wiring = self.model.wiring
        rest = [*wiring.rest, wiring.outputs]
        wiring = replace(
            wiring, rest=rest, restored=[*wiring.restored, Restored(channel, spans, [])]
        )
        return replace(self, model=replace(self.model, wiring=wiring))

    def behind(self, step: Step, mixture: Recording) -> "Varying":
        """The separator for a `mixture` that one more step turns into this one's."""
        wiring = replace(self.model.wiring, steps=[step, *self.model.wiring.steps])
        return Varying(replace(self.model, wiring=wiring), mixture, self.engine)

    def __reduce__(self) -> tuple[object, ...]:
        return separator_for, (self.model, self.mixture)


def separator_for(model: Model, mixture: Recording) -> Varying:
    """A stored model, ready for the mended mixture that it was fitted to."""
    heard = through(model.wiring.steps, mixture)
    return Varying(model, mixture, Engine(model.fitted, heard, len(model.wiring.channels)))


@stage("filters")
def wire_up(
    prepared: Prepared, fitted: EngineModel, microphones: list[int], has_rest: bool = False
) -> Varying:
    """The separator of a model whose outputs are scaled to `microphones`. Any rest is last."""
    count, channels = len(microphones), [prepared.channels.used[m] for m in microphones]
    sources, rest = [[k] for k in range(count - has_rest)], [count - 1] if has_rest else []
    model = Model(fitted, Wiring(list(prepared.history.steps), channels, sources, rest))
    return Varying(model, prepared.history.mended, Engine(fitted, prepared.recording, count))

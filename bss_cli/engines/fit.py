"""Fitting the model of a plan, and what that gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.filters import Filters
from bss_cli.core.turns import as_spoken, spans_by_speaker
from bss_cli.engines.learning import Learning
from bss_cli.engines.model import Model, Varying
from bss_cli.errors import Notice
from bss_cli.mend.cut import Cut
from bss_cli.plan.choose import Plan
from bss_cli.scene.facts import Doubt
from bss_cli.scene.scene import Scene


@dataclass(frozen=True)
class PerSource:
    """What an engine knows of its sources. Each field has one item for each."""

    microphones: list[int]  # the channel that it is heard at, counted from 0
    turns: list[Array] | None = None  # (turn, 2), in seconds
    labels: list[str] | None = None  # its speaker in the turns that were given
    positions: list[list[dict[str, Any]]] | None = None  # as the report has them
    removed_db: list[float | None] | None = None  # see `Separated`
    overlap_db: list[float | None] | None = None  # see `Separated`

    def with_one_more(self, microphone: int) -> "PerSource":
        """The same with a last source of which nothing is known but its microphone."""
        blanks = microphone, np.empty((0, 2)), "", list[dict[str, Any]](), None, None
        return PerSource(
            *(own and [*own, x] for own, x in zip(vars(self).values(), blanks, strict=True))
        )

    def permuted(self, permutation: Array) -> "PerSource":
        """The same with source k being this one's source `permutation[k]`."""
        return PerSource(*(own and [own[n] for n in permutation] for own in vars(self).values()))


@dataclass(frozen=True)
class Fit:
    """A separator with its sources in any order, and how it was learned."""

    separator: Filters | Varying
    sources: PerSource
    learning: Learning
    evidence: dict[str, Any]  # for the report's `separator`, starting with its `kind`
    notices: list[Notice]
    doubts: Sequence[Doubt] = ()  # warnings that can be worded once the sources have numbers
    poor: Sequence[int] = ()  # the sources that keep much of the others in overlaps
    keeps_order: bool = False  # if not, the loudest source becomes the first
    set_aside: Sequence[Array] = ()  # spans (span, 2) in seconds, with speech meant for no track
    played_in: Array | None = None  # such spans of a jingle on every channel, which is in the rest
    in_steps: Model | None = None  # for fixed filters: the same, apart from the steps in front

    @property
    def model(self) -> Model:
        """The separator as an engine and its wiring."""
        model = self.separator.model if isinstance(self.separator, Varying) else self.in_steps
        assert model
        return model


def fit_model(plan: Plan, scene: Scene) -> Fit:
    """Run the plan's engine. It is imported only now, which keeps the others off the start."""
    fit: Fit = import_module(f"bss_cli.engines.{plan.engine}").fit(scene, **plan.settings)
    if scene.request.recipe.is_adaptive and len(fit.sources.microphones) == 1 < scene.channels:
        # A lone talker's turns are known, whichever engine separates them from the noise.
        turns = fit.sources.turns or scene.people.turns[:1] or None
        fit = replace(fit, sources=replace(fit.sources, turns=turns))
    cut = scene.prepared.cut
    fit = fit if cut.is_whole else _in_recorded_time(fit, cut)
    if (given := scene.request.turns) is not None and fit.sources.labels:
        spans = spans_by_speaker(given, cut.length / cut.rate)
        turns = [spans[label] for label in fit.sources.labels]
        fit = replace(fit, sources=replace(fit.sources, turns=turns))
    return fit


def _in_recorded_time(fit: Fit, cut: Cut) -> Fit:
    """The fit with its times as they are before the digital silence is cut out."""
    turns = fit.sources.turns and [as_spoken(cut.restored_spans(own)) for own in fit.sources.turns]
    positions = fit.sources.positions and [
        [one | {key: round(cut.restored(one[key]), 2) for key in ("start", "end")} for one in own]
        for own in fit.sources.positions
    ]
    spans = (cut.restored_spans(fit.learning.spans / cut.rate) * cut.rate).round().astype(int)
    return replace(
        fit,
        sources=replace(fit.sources, turns=turns, positions=positions),
        learning=replace(fit.learning, spans=spans),
        doubts=[replace(one, times=tuple(map(cut.restored, one.times))) for one in fit.doubts],
        set_aside=list(map(cut.restored_spans, fit.set_aside)),
        played_in=None if fit.played_in is None else cut.restored_spans(fit.played_in),
    )

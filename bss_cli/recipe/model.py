"""The recipe's keys, their defaults and their rules."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.fir import Taper
from bss_cli.core.dsp.stft import WindowName
from bss_cli.core.plugins import Registry
from bss_cli.core.settings import (
    Count,
    Iterations,
    MethodSettings,
    Number,
    Section,
    not_a_switch,
)
from bss_cli.methods import ica, permutation, scaling
from bss_cli.methods.refinement import polish, refine
from bss_cli.recipe.spelling import respell, suggestion

STAGES: dict[str, Registry[Any]] = {
    "ica": ica.METHODS,
    "permutation": permutation.METHODS,
    "scaling": scaling.METHODS,
}
"""The registries by recipe key. The first method of each is its default."""


def default_method(stage: str) -> str:
    """The method that a stage runs when the recipe names none."""
    return next(iter(STAGES[stage]))


def _method_of(stage: str) -> BeforeValidator:
    """Reads a method's name, or a mapping with `method`, as that method's own settings."""
    methods = STAGES[stage]

    def validate(value: object) -> object:
        if isinstance(value, MethodSettings):
            value = value.model_dump()
        given = value if isinstance(value, dict) else {} if value is None else {"method": value}
        if given.get("method", "") is None:  # or it would read as the method `none`
            raise ValueError(f"method is empty. {suggestion('', methods)}")
        name = respell(str(given.get("method", default_method(stage))), methods.names())
        if name not in methods:
            raise ValueError(f"unknown method '{name}'. {suggestion(name, methods.names())}")
        return methods[name].settings.model_validate(given | {"method": name})

    return BeforeValidator(validate)


def _switch(value: object) -> object:
    """An optional stage is off for `false` or `none`, and has its defaults for `true`."""
    if value is True:
        return {}
    return None if value is False or value == "none" else value


def _names(value: object) -> object:
    """A list, or one text with commas. An empty item is a microphone without an owner."""
    items = value.split(",") if isinstance(value, str) else [] if value is None else value
    if not isinstance(items, list | tuple) or any(not isinstance(x, str | None) for x in items):
        raise ValueError('expected a list of names. Quote one that YAML misreads, like "No" or "7"')
    if "\ufffd" in str(items):
        raise ValueError("a name is in an unknown encoding. Save the file as UTF-8")
    return [(item or "").strip() for item in items]


class Stft(Section):
    """How the recording is cut into frames."""

    frame_ms: Annotated[Number, Field(ge=1, le=16_384)] | Literal["auto"] | None = Field(
        256, description="frame length, rounded up to a quick FFT size; `auto` tries several"
    )
    frame: Annotated[Count, Field(ge=16, le=limits.FRAME, multiple_of=2)] | None = Field(
        None, description="frame length in samples, instead of `frame_ms`"
    )
    overlap: Number = Field(
        0.75, ge=0, le=0.97, description="share of a frame that the next repeats"
    )
    window: WindowName = Field("hann", description="analysis window")
    zero_padding: Count = Field(1, ge=1, le=8, description="DFT length, in frames")
    taper: Taper = Field(
        "tukey", description="of the filters; `hann` smooths more, which suits ragged alignment"
    )
    combine: Literal["blend", "best"] = Field(
        "blend", description="with `auto`: blend the lengths band by band, or keep the best one"
    )
    passes: Count = Field(
        1,
        ge=1,
        le=8,
        description="with `auto` and `refine`: times to align, from the result so far",
    )

    @model_validator(mode="before")
    @classmethod
    def _one_length(cls, data: object) -> object:
        if not isinstance(data, dict):
            return {} if data is None else data
        if data.get("frame") is None:
            return {key: value for key, value in data.items() if (key, value) != ("frame_ms", None)}
        if data.get("frame_ms") is not None:
            raise ValueError("give either frame or frame_ms, not both.")
        return data | {"frame_ms": None}


ICA_KEYS = ("stft", "ica", "permutation", "refine", "polish", "scaling")
"""The keys that say how demixing filters are learned."""
Coordinate = Annotated[Number, Field(ge=-1000, le=1000)]


class MicrophoneArray(Section):
    """Where the microphones are. The DOA methods need it, and reports then give directions."""

    positions_m: tuple[Coordinate, ...] | tuple[tuple[Coordinate, ...], ...] = Field(
        description="metres, one per channel: numbers for a line, else [x, y] or [x, y, z]"
    )

    @property
    def points(self) -> Array:
        """The positions as (M, 3)."""
        given = np.array(self.positions_m, float).reshape(len(self.positions_m), -1)
        return np.pad(given, ((0, 0), (0, 3 - given.shape[1])))

    @model_validator(mode="after")
    def _distinct_points(self) -> Self:
        sizes = {np.size(position) for position in self.positions_m}
        if len(self.positions_m) < 2 or len(sizes) > 1 or not sizes <= {1, 2, 3}:
            raise ValueError(
                "positions_m needs two or more positions: all numbers, all pairs or all triples."
            )
        if len(np.unique(self.points.round(6), axis=0)) < len(self.points):
            raise ValueError("positions_m has two microphones at one position. Give each its own.")
        return self


class Spatial(Section):
    """The settings of the separators `cacgmm` and `fastmnmf`."""

    iterations: Iterations = Field(default=50, description="rounds of updates")
    bases: Count = Field(default=8, ge=1, le=64, description="of `fastmnmf`: spectra per source")


RefineStage = Annotated[refine.Settings | None, BeforeValidator(_switch)]
PolishStage = Annotated[polish.Settings | None, BeforeValidator(_switch)]
Channel = Annotated[int, Field(ge=1, le=limits.CHANNELS), BeforeValidator(not_a_switch)]
Chosen = SerializeAsAny[MethodSettings]


class Bleed(Section):
    """The settings of the separator `bleed`."""

    most_db: Annotated[Number, Field(ge=0, le=120)] | None = Field(
        default=None, description="the most by which the bleed is lowered; unset, all that can be"
    )
    groups: tuple[tuple[Channel, ...], ...] = Field(
        default=(), description="channels on one source, such as `[[1, 2], [5, 6]]`"
    )
    leave: tuple[Channel, ...] = Field(
        default=(), description="channels that stay as they are, and take no part"
    )


class Mixdown(Section):
    """The steps of the mixdown and of the REAPER project. The tracks stay as they are."""

    loudness: Number = Field(default=-16, ge=-36, le=-10, description="LUFS, of each file")
    level: bool = Field(default=True, description="follow each person's level over time")
    room_tone: bool = Field(default=True, description="one steady tone in place of the tracks' own")
    hum: bool = Field(default=True, description="remove mains hum, where there is any")
    hiss: bool = Field(
        default=True, description="lower the hiss of a track that is much noisier than the others"
    )
    rumble: bool = Field(default=True, description="cut what lies below voices")
    music: bool = Field(default=True, description="mix in played-in music and jingles")
    duck: bool = Field(default=True, description="lower that music under speech")
    limit: bool = Field(default=True, description="limit peaks; if not, the whole is turned down")
    title: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        description="of the MP3; unset, it has none",
    )


class Recipe(Section):
    """How to separate: every stage's method and settings. Make one with `load_recipe`."""

    stft: Stft = Field(None, validate_default=True)
    ica: Annotated[Chosen, _method_of("ica")] = Field(None, validate_default=True)
    permutation: Annotated[Chosen, _method_of("permutation")] = Field(None, validate_default=True)
    refine: RefineStage = None
    polish: PolishStage = None
    scaling: Annotated[Chosen, _method_of("scaling")] = Field(None, validate_default=True)
    keep_whole: bool = Field(
        False, description="if all sound comes from one position, put it in one output"
    )
    array: MicrophoneArray | None = None
    reference_microphone: Channel | Literal["nearest", "auto"] = Field(
        1,
        description="the channel that the sources are heard at; `nearest` is each one's best, and "
        "`auto` is that for close microphones, else the first; unset, a source that is lost at "
        "the first is heard at its best",
    )
    learn_seconds: Number = Field(
        60, ge=1, le=3600, description="most audio to learn from; all of it is filtered"
    )
    separator: Literal["fixed", "adaptive", "cacgmm", "fastmnmf", "bleed"] = Field(
        "fixed",
        description="fixed filters, an automatic choice, a spatial model, or bleed removal",
    )
    spatial: Spatial | None = None
    bleed: Bleed | None = None
    mixdown: Mixdown | None = None
    repair: bool = Field(
        True, description="mend late channels, drift, offsets, bursts and the like"
    )
    dereverb: bool = Field(False, description="keep each source's direct sound and first 50 ms")
    names: Annotated[tuple[str, ...], BeforeValidator(_names)] = Field(
        (), description="the microphones' owners, in the channels' order; `--names` replaces them"
    )

    @property
    def method_names(self) -> dict[str, str]:
        """The method of each stage."""
        return {stage: getattr(self, stage).method for stage in STAGES}

    @property
    def plugins(self) -> dict[str, dict[str, str]]:
        """The package and version of each stage's method, where that is a plug-in."""
        found = {stage: STAGES[stage].package(name) for stage, name in self.method_names.items()}
        return {stage: package for stage, package in found.items() if package}

    @property
    def needs_positions(self) -> bool:
        """Whether its permutation method needs to know where the microphones are."""
        return "positions" in permutation.METHODS[self.permutation.method].asks_for

    @property
    def is_adaptive(self) -> bool:
        """Whether it counts the sources and chooses its separator."""
        return self.separator == "adaptive"

    @property
    def is_audited(self) -> bool:
        """Whether its tracks are checked against the microphones. Others do just what they say."""
        return self.separator in ("adaptive", "bleed")

    @property
    def microphone_rule(self) -> int | str:
        """`reference_microphone`; unless it was given, a source that is lost there may move."""
        is_given = "reference_microphone" in self.model_fields_set
        return self.reference_microphone if is_given else "unless lost"

    @property
    def pins_microphone(self) -> bool:
        """Whether the user named the one channel to which all sources are scaled."""
        return isinstance(self.microphone_rule, int)

    def as_given(self) -> dict[str, Any]:
        """The mapping that loads as this very recipe."""
        unset = {"reference_microphone"} - self.model_fields_set
        return self.model_dump(mode="json", exclude=unset)

    @property
    def needs_images(self) -> bool:
        """Whether it reads the true sources, and so is not blind."""
        return "images" in permutation.METHODS[self.permutation.method].asks_for

    @model_validator(mode="after")
    def _stages_fit(self) -> Self:
        aligner = permutation.METHODS[self.permutation.method]
        if self.separator in ("cacgmm", "fastmnmf") and self.stft.overlap < 0.5:
            raise ValueError(f"{self.separator} needs an stft.overlap of 0.5 or more.")
        aligns_masks = self.permutation.method == "clustering" or not aligner.asks_for
        if self.separator == "cacgmm" and not aligns_masks:
            raise ValueError(
                f"the permutation method '{self.permutation.method}' needs demixing matrices, and "
                "cacgmm has masks. Use clustering."
            )
        if self.needs_positions and self.array is None:
            raise ValueError(
                f"the permutation method '{self.permutation.method}' needs the microphone "
                'positions. Give your own in metres, like --set "array.positions_m=[0, 0.04]", or '
                "as `array` in the recipe, or in a manifest's column `positions_m`."
            )
        return self

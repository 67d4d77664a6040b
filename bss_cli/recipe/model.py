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
"""The registry of methods for each stage, by recipe key. A stage's first method is its default."""


def default_method(stage: str) -> str:
    """The method that a stage runs when the recipe names none."""
    return next(iter(STAGES[stage]))


def _method_of(stage: str) -> BeforeValidator:
    """A validator that turns a method's name, or a mapping with `method`, into its settings."""
    methods = STAGES[stage]

    def validate(value: object) -> object:
        if isinstance(value, MethodSettings):
            value = value.model_dump()
        given = value if isinstance(value, dict) else {} if value is None else {"method": value}
        # Refuse `method: null`, which `str(None)` would turn into the method named `none`.
        if given.get("method", "") is None:
            raise ValueError(f"method is empty. {suggestion('', methods)}")
        name = respell(str(given.get("method", default_method(stage))), methods.names())
        if name not in methods:
            raise ValueError(f"unknown method '{name}'. {suggestion(name, methods.names())}")
        return methods[name].settings.model_validate(given | {"method": name})

    return BeforeValidator(validate)


def _switch(value: object) -> object:
    """Parse an optional stage: `false` or `none` turns it off, and `true` uses its defaults."""
    if value is True:
        return {}
    return None if value is False or value == "none" else value


def _names(value: object) -> object:
    """Parse the names of the people at the microphones, from a list or a comma-separated string.

    An empty name marks a microphone that belongs to nobody.
    """
    items = value.split(",") if isinstance(value, str) else [] if value is None else value
    if not isinstance(items, list | tuple) or any(not isinstance(x, str | None) for x in items):
        raise ValueError('expected a list of names. Quote one that YAML misreads, like "No" or "7"')
    if "\ufffd" in str(items):
        raise ValueError("a name is in an unknown encoding. Save the file as UTF-8")
    return [(item or "").strip() for item in items]


class Stft(Section):
    """The short-time Fourier transform (STFT), which cuts the recording into frames."""

    frame_ms: Annotated[Number, Field(ge=1, le=16_384)] | Literal["auto"] | None = Field(
        256,
        description="The frame length in milliseconds, rounded up to a fast FFT size. `auto` "
        "tries several lengths.",
    )
    frame: Annotated[Count, Field(ge=16, le=limits.FRAME, multiple_of=2)] | None = Field(
        None, description="The frame length in samples. Give either this or `frame_ms`."
    )
    overlap: Number = Field(
        0.75, ge=0, le=0.97, description="The fraction of each frame that overlaps the next one."
    )
    window: WindowName = Field(
        "hann", description="The window that is applied to each frame before the DFT."
    )
    zero_padding: Count = Field(
        1,
        ge=1,
        le=8,
        description="The DFT length as a multiple of the frame length. 1 means no zero padding.",
    )
    taper: Taper = Field(
        "tukey",
        description="The window that tapers the demixing filters in time. `hann` smooths their "
        "frequency response more, which helps if some bins are wrongly permuted.",
    )
    combine: Literal["blend", "best"] = Field(
        "blend",
        description="With `frame_ms: auto`, `blend` combines the filters of the different frame "
        "lengths band by band, and `best` keeps those of the best length.",
    )
    passes: Count = Field(
        1,
        ge=1,
        le=8,
        description="With `frame_ms: auto` and `refine`, the permutations are aligned this many "
        "times, each time starting from the result so far.",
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
    """The microphone positions, which the DOA methods need. Reports then give source directions."""

    positions_m: tuple[Coordinate, ...] | tuple[tuple[Coordinate, ...], ...] = Field(
        description="The position of each channel's microphone in metres: one number each for a "
        "linear array, or else [x, y] or [x, y, z]."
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

    iterations: Iterations = Field(
        default=50, description="The number of iterations that are used to fit the model."
    )
    bases: Count = Field(
        default=8,
        ge=1,
        le=64,
        description="The number of NMF basis spectra per source. Only `fastmnmf` uses it.",
    )


RefineStage = Annotated[refine.Settings | None, BeforeValidator(_switch)]
PolishStage = Annotated[polish.Settings | None, BeforeValidator(_switch)]
Channel = Annotated[int, Field(ge=1, le=limits.CHANNELS), BeforeValidator(not_a_switch)]
Chosen = SerializeAsAny[MethodSettings]


class Bleed(Section):
    """The settings of the separator `bleed`."""

    most_db: Annotated[Number, Field(ge=0, le=120)] | None = Field(
        default=None,
        description="The bleed is lowered by at most this many dB. If unset, it is lowered as "
        "far as possible.",
    )
    groups: tuple[tuple[Channel, ...], ...] = Field(
        default=(),
        description="Groups of channels that record the same source, such as `[[1, 2], [5, 6]]`. "
        "The channels of a group keep each other's sound.",
    )
    leave: tuple[Channel, ...] = Field(
        default=(),
        description="These channels are left unchanged, and are not used to clean the others.",
    )


class Mixdown(Section):
    """The processing of the mixdown and the REAPER project. The separated tracks are unchanged."""

    loudness: Number = Field(
        default=-16,
        ge=-36,
        le=-10,
        description="The target loudness of each mixdown file, in LUFS.",
    )
    level: bool = Field(
        default=True,
        description="Keep everyone equally loud, even if a person's level changes over time.",
    )
    room_tone: bool = Field(
        default=True,
        description="Mute each track while it holds only noise, and add one steady room tone "
        "instead.",
    )
    hum: bool = Field(default=True, description="Remove mains hum from the tracks that have it.")
    hiss: bool = Field(
        default=True, description="Reduce the hiss of a track that is much noisier than the others."
    )
    rumble: bool = Field(
        default=True, description="Remove rumble below the range of voices with a high-pass filter."
    )
    music: bool = Field(
        default=True,
        description="Include the music and jingles that were played into the recording.",
    )
    duck: bool = Field(default=True, description="Turn that music down while someone speaks.")
    limit: bool = Field(
        default=True,
        description="Hold the peaks down with a limiter. If false, the whole mix is turned down "
        "instead.",
    )
    title: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        description="The title that is stored in the MP3 file. If unset, the file has no title.",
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
        False,
        description="If all sound comes from one position, put it in one output instead of "
        "splitting it.",
    )
    array: MicrophoneArray | None = None
    reference_microphone: Channel | Literal["nearest", "auto"] = Field(
        1,
        description="Each source is output as this channel's microphone picks it up. `nearest` "
        "uses each source's nearest microphone. `auto` does the same for close "
        "microphones, and otherwise acts as if unset. If unset, channel 1 is used, "
        "except for a source that is much louder at another microphone.",
    )
    learn_seconds: Number = Field(
        60,
        ge=1,
        le=3600,
        description="The filters are learned from at most this many seconds of audio, and are "
        "then applied to the whole recording.",
    )
    separator: Literal["fixed", "adaptive", "cacgmm", "fastmnmf", "bleed"] = Field(
        "fixed",
        description="The kind of separator. `fixed` learns time-invariant filters by ICA, "
        "`adaptive` chooses a separator to suit the recording, `cacgmm` and "
        "`fastmnmf` fit those spatial models, and `bleed` removes the bleed between "
        "close microphones.",
    )
    spatial: Spatial | None = None
    bleed: Bleed | None = None
    mixdown: Mixdown | None = None
    repair: bool = Field(
        True,
        description="Repair faults such as delayed channels, clock drift, DC offsets and bursts "
        "of noise before separating.",
    )
    dereverb: bool = Field(
        False,
        description="Reduce reverberation, keeping each source's direct sound and the first 50 "
        "ms of its reflections.",
    )
    names: Annotated[tuple[str, ...], BeforeValidator(_names)] = Field(
        (),
        description="The name of the person at each microphone, in channel order. `--names` "
        "overrides this.",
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
        """Whether the recipe's permutation method needs the microphone positions."""
        return "positions" in permutation.METHODS[self.permutation.method].asks_for

    @property
    def is_adaptive(self) -> bool:
        """Whether the recipe counts the sources and chooses a separator to suit the recording."""
        return self.separator == "adaptive"

    @property
    def is_audited(self) -> bool:
        """Whether the separated tracks are checked against the microphone signals afterwards.

        Recipes with other separators run exactly the methods that they name, with no such check.
        """
        return self.separator in ("adaptive", "bleed")

    @property
    def microphone_rule(self) -> int | str:
        """The rule for choosing the microphone that each source is scaled to.

        It is `reference_microphone` if the user set that key. Otherwise it is the rule named
        "unless lost", which uses the first channel unless a source is much louder at another.
        """
        is_given = "reference_microphone" in self.model_fields_set
        return self.reference_microphone if is_given else "unless lost"

    @property
    def pins_microphone(self) -> bool:
        """Whether the user named the one channel to which all sources are scaled."""
        return isinstance(self.microphone_rule, int)

    def as_given(self) -> dict[str, Any]:
        """The recipe as a mapping from which `load_recipe` makes an identical recipe."""
        unset = {"reference_microphone"} - self.model_fields_set
        return self.model_dump(mode="json", exclude=unset)

    @property
    def needs_images(self) -> bool:
        """Whether the permutation method needs the true source images, and so is not blind."""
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

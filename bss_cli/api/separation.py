"""The public `Separation`, which can be saved as a result folder and loaded from one."""

import os
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bss_cli.audio.reading import FileError
from bss_cli.audio.writing import ENCODINGS, check_encoding
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory, pick_channels, side_by_side
from bss_cli.core.dsp.levels import measure_levels
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.filters import Filters
from bss_cli.core.progress import timing
from bss_cli.core.separator import outputs
from bss_cli.core.turns import Turn
from bss_cli.engines.fixed import as_varying
from bss_cli.engines.model import Model, Varying, separator_for
from bss_cli.engines.rest import with_remainder
from bss_cli.errors import InputError, Notice, UsageError, require_pages
from bss_cli.exports.publish import publish
from bss_cli.exports.write import check_exports
from bss_cli.mend.repair import Repair
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.model import Recipe
from bss_cli.result.filter_files import read_filters
from bss_cli.result.folder import exclusive, recover
from bss_cli.result.load import load_report
from bss_cli.result.model_file import read_model
from bss_cli.result.open_audio import open_extra, open_images, open_input, open_mended, open_sources
from bss_cli.result.records import AudioFormat, as_audio_format
from bss_cli.result.report import Result
from bss_cli.result.rerun import finished_result
from bss_cli.result.save_audio import approximate_filters, images_of
from bss_cli.revisions.request import RevisionRequest
from bss_cli.revisions.write import write_revision
from bss_cli.tracks.render import Tracks


@dataclass(frozen=True, eq=False)
class Separation:
    """The separated sources, loudest first, and how they were obtained. Channels count from 1."""

    _result: Result = field(repr=False)
    recipe: Recipe
    _mixture: Recording | None = field(repr=False)  # None if a loaded result's input is gone
    _separator: Filters | Varying | None = field(repr=False)
    _model: Model | None = field(repr=False)
    _folder: Path | None = None  # the result folder, if it was loaded from one

    @cached_property
    def sources(self) -> Array:
        """The separated audio (sample, source), float32."""
        assert self._separator and self._mixture, "a loaded result has its sources already"
        return gather(outputs(self._separator, self._mixture))

    @cached_property
    def filters(self) -> Array | None:
        """The demixing FIR filters (source, channel, tap), float32, with a delay of taps // 2.

        They may be an approximation; see `filters_are_exact`.
        """
        if isinstance(self._separator, Filters):
            return self._separator.taps
        filters = self._mixture and approximate_filters(self._result, self._mixture, self._tracks)
        return filters.taps if filters else None

    @property
    def filters_are_exact(self) -> bool:
        """Whether `filters` give exactly the `sources`. If not, the separation varies with time."""
        return isinstance(self._separator, Filters)

    @cached_property
    def images(self) -> Array:
        """Each source as picked up by the microphones in `channels`.

        The array is float32, with shape (source, sample, channel).
        """
        if self._mixture is None:
            raise InputError(
                "the result's input was moved or changed. Put it back, or separate again."
            )
        if self._model is None:
            raise UsageError(
                "this result has no images, and stores too little to make them. Use --images."
            )
        images = images_of(self._result, self._model, self._mixture, self._tracks)
        return np.stack(list(map(gather, images)))

    @cached_property
    def rest(self) -> Array | None:
        """The sound (sample,) that belongs to no source. Only `adaptive` gives it."""
        assert self._mixture, "a loaded result has its rest already"
        if (channel := self._result.rest_channel) is not None:
            return gather(with_remainder(self._tracks, self._mixture, channel))[:, -1].copy()
        if isinstance(self._separator, Varying) and (whole := self._separator.with_rest):
            return gather(outputs(whole.permuted(np.array([-1])), self._mixture))[:, 0]
        return None

    @cached_property
    def music(self) -> Array | None:
        """The unseparated audio (sample, channel) of `music_channels`; None if there are none."""
        music, mixture = self._result.music, self._mixture
        return gather(pick_channels(mixture, music.channels)) if music and mixture else None

    @property
    def rate(self) -> int:
        """The sample rate."""
        return self._result.input.rate

    @property
    def warnings(self) -> list[Notice]:
        """The warnings about this separation. The API never prints them."""
        return self._result.warnings

    @property
    def turns(self) -> list[Turn] | None:
        """The speaker turns (who speaks when), or None unless the recipe is `adaptive`.

        The speakers are called source1, source2 and so on.
        """
        turns = self._result.turns
        return None if turns is None else [Turn(*turn[:3]) for turn in turns]

    @property
    def repairs(self) -> list[Repair]:
        """The repairs that were applied to the input channels before separation."""
        return [
            replace(one, channel=one.channel + 1, others=tuple(c + 1 for c in one.others))
            for one in self._result.input.repairs
        ]

    @property
    def layout(self) -> dict[str, Any] | None:
        """The recording set-up that bss detected, or None for a result from release 1.3 or earlier.

        It gives each channel's role, the microphones that share a room, the channels that echo or
        duplicate another channel, and the time intervals that are not part of the conversation.
        """
        return self._result.model_dump(mode="json", include={"layout"}).get("layout")

    @property
    def microphones(self) -> list[int]:
        """Each source's reference microphone: the channel whose level the source is scaled to."""
        return [channel + 1 for channel in self._result.source_channels]

    @property
    def channels(self) -> list[int]:
        """The channels that were used."""
        return [channel + 1 for channel in self._result.channels_used]

    @property
    def music_channels(self) -> list[int]:
        """The channels that hold only playback, such as music or jingles."""
        return (
            [channel + 1 for channel in self._result.music.channels] if self._result.music else []
        )

    @property
    def reference_microphone(self) -> int:
        """The default channel to which the sources are scaled.

        `microphones` gives the channel that was actually used for each source.
        """
        return (self._result.reference_microphone or 0) + 1

    @property
    def active_seconds(self) -> list[float]:
        """The time for which each source is active, in seconds."""
        return [x.active_seconds for x in self._result.sources if x.active_seconds is not None]

    @property
    def labels(self) -> list[str] | None:
        """Each source's name, with "" for an unnamed source. None if no source has a name."""
        return self._result.labels if any(self._result.labels) else None

    @property
    def positions(self) -> list[list[dict[str, Any]]] | None:
        """For each speaker, the time intervals in which they spoke from one place in the room.

        None if the separator does not track the speakers' positions.
        """
        each = [source.positions for source in self._result.sources]
        return None if each[0] is None else [list(map(asdict, own or ())) for own in each]

    @property
    def overlap_db(self) -> list[float | None] | None:
        """Each source's estimated SI-SDR improvement, in dB, while several people speak at once.

        None unless the separator is `conversation`.
        """
        is_known = self._result.kind == "conversation"
        return [source.overlap_db for source in self._result.sources] if is_known else None

    @property
    def removed_db(self) -> list[float | None] | None:
        """The level of the crosstalk removed from each source, in dB relative to its input channel.

        None unless the separator is `bleed`, which removes crosstalk between close microphones.
        """
        is_known = self._result.kind == "bleed"
        return [source.removed_db for source in self._result.sources] if is_known else None

    @property
    def directions_deg(self) -> list[float | None] | None:
        """Each source's direction of arrival, if the recipe gives the microphone positions."""
        return self._result.directions_deg

    @property
    def overlap(self) -> float:
        """How much the separated sources overlap, measured without reference signals.

        It is 0 if they are disjoint. It is not a signal-to-interference ratio.
        """
        assert self._result.blind_measure
        return self._result.blind_measure.overlap

    @property
    def dft_size(self) -> int:
        """The DFT length that was used for frequency-domain ICA and permutation alignment."""
        assert self._result.stft
        return self._result.stft.dft_size

    @property
    def separator(self) -> dict[str, Any]:
        """What kind of separator was chosen, and the evidence for it."""
        assert self._result.separator
        return self._result.separator.to_dict()

    @property
    def plan(self) -> dict[str, Any]:
        """How the separation method was chosen.

        The keys are `route` (the decision rule that applied), `engine` (the algorithm), its
        `settings`, and `facts` (the measurements behind the choice).
        """
        return self._result.plan

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        format: str | None = None,
        exports: Collection[str] = (),
        images: bool = False,
        html: bool = False,
        overwrite: bool = False,
    ) -> dict[str, Any]:
        """Write a result folder as `bss separate` does, and return its report."""
        exports = [exports] if isinstance(exports, str) else exports
        check_exports(exports, self.turns is not None)
        audio_format = None if format is None else as_audio_format(format)
        if html:
            require_pages()
        extras = {
            *exports,
            *(name for name, is_on in [("html", html), ("images", images)] if is_on),
        }
        with timing() as seconds, using_threads(usable_cores()):
            if self._folder:
                request = RevisionRequest(audio_format=audio_format, extras=extras)
                result, _ = write_revision(self._folder, Path(folder), request, overwrite, seconds)
            else:
                result = self._write(
                    Path(folder), audio_format or "float", extras, overwrite, seconds
                )
        return result.to_dict()

    @property
    def _tracks(self) -> Recording:
        return in_memory(self.sources, self.rate)

    def _write(
        self,
        folder: Path,
        audio_format: AudioFormat,
        extras: Collection[str],
        overwrite: bool,
        seconds: dict[str, float],
    ) -> Result:
        assert self._separator and self._mixture
        check_encoding(ENCODINGS[audio_format], self.rate)
        result = self._result.model_copy(deep=True)
        result.request.format, result.request.extras = audio_format, sorted(extras)
        with exclusive(folder, lambda: None):
            recover(folder)
            if finished := finished_result(folder, result.request, overwrite, (), self.recipe):
                return finished
            rest = [] if self.rest is None else [in_memory(self.rest[:, None], self.rate)]
            levels = measure_levels(
                audio := side_by_side([self._tracks, *rest]), len(result.sources)
            )
            if self.music is not None:
                levels = replace(levels, peak=max(levels.peak, float(np.abs(self.music).max())))
            tracks = Tracks(self._separator, self._mixture, audio, levels, self._model)
            publish(folder, tracks, result, seconds)
        return result


def load_result(folder: str | os.PathLike[str]) -> Separation:
    """Load a result folder written by any release.

    The samples are divided by the report's `output.gain`, the gain applied when they were saved.
    """
    result = load_report(folder := Path(folder).absolute())
    if result.applied_filters:
        raise FileError(f"{folder}: `bss apply` made it, and it has no recipe. Use `read_audio`.")
    gain, mixture = np.float32(result.output.gain), open_mended(result, open_input(result.input))
    filters = read_filters(folder).scaled(1 / float(gain)) if result.filters else None
    model = read_model(folder, result) if mixture else None
    separator: Filters | Varying | None = None
    if model and mixture:
        separator = separator_for(model, mixture)
    if filters and filters.exact:
        separator = filters
        if mixture and not result.recipe.get("dereverb"):
            model = as_varying(filters, mixture, result.source_channels).model
    separation = Separation(result, load_recipe(result.recipe), mixture, separator, model, folder)

    rest, music = (open_extra(folder, result, stem) for stem in ("rest", "music"))
    cached = vars(separation)  # where the cached properties keep their values
    cached["sources"] = gather(open_sources(folder, result)) / gain
    cached["filters"] = filters and filters.taps
    cached["rest"] = rest and gather(rest)[:, 0] / gain
    cached["music"] = music and gather(music) / gain
    if images := open_images(folder, result):
        cached["images"] = np.stack(list(map(gather, images))) / gain
    return separation

"""The public functions that work on arrays."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bss_cli.api.separation import Separation
from bss_cli.audio.reading import open_audio
from bss_cli.audio.stack import assembled, lay_out, offsets_by_channel
from bss_cli.core.arrays import as_recording, as_samples
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather
from bss_cli.core.dsp.threads import usable_cores, using_threads
from bss_cli.core.separator import outputs
from bss_cli.core.turns import Turn
from bss_cli.errors import InputError, UsageError
from bss_cli.evaluation.mixture import find_mixture
from bss_cli.evaluation.scores import score
from bss_cli.exports.rttm import read_rttm
from bss_cli.mend.repair import Repair
from bss_cli.mend.retiming import retimed
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.bundled import DEFAULT
from bss_cli.recipe.loading import RecipeLike, load_recipe
from bss_cli.recipe.model import Mixdown
from bss_cli.recipe.request import Count, Request
from bss_cli.result.describe import describe_input, describe_separation
from bss_cli.result.filter_files import FiltersLike, as_filters, check_fit
from bss_cli.result.fingerprint import fingerprint
from bss_cli.scoring.own import score_result


def separate(
    audio: ArrayLike,
    rate: int,
    recipe: RecipeLike = DEFAULT,
    *,
    sources: Count = None,
    channels: Sequence[int] | None = None,
    references: Sequence[ArrayLike] = (),
    threads: int | None = None,
    turns: Iterable[tuple[str, float, float]] | str | os.PathLike[str] | None = None,
    dereverb: bool = False,
    names: Sequence[str] = (),
) -> Separation:
    """Separate audio (sample, channel).

    `recipe` is anything that `load_recipe` takes.
    `sources` is the number of sources. If it is omitted, the default recipe estimates it, and other
    recipes give one source per usable channel. With "auto" they estimate it too.
    `channels` selects the channels to use, counting from 1.
    `references` are one image (sample, channel) per source, and only the oracle aligner reads them.
    `threads` defaults to all cores, and never changes the result.
    `dereverb` turns on dereverberation, like `dereverb: true` in the recipe.
    `turns`, for `adaptive`, are (speaker, start, end) in seconds, or the path of an RTTM file.
    `names` are the names of the people at the microphones, in channel order.
    """
    # A copy, because the sources are computed on first use, when the array may have changed.
    samples = as_samples(audio).copy(order="K")
    recording, images = as_recording(samples, rate), _each(references, rate, "reference")
    if isinstance(names, str):
        raise UsageError(
            '`names` takes a list with one name for each channel, like ["Anna", "Ben"].'
        )
    given = None if turns is None else _turns(turns, recording)
    loaded = load_recipe(recipe, ["dereverb=true"] if dereverb else [])
    count = int(sources) if isinstance(sources, np.integer) else sources
    picked = None if channels is None else [int(number) - 1 for number in channels]
    request = Request(loaded, count, picked, images, given, names)
    with using_threads(threads or usable_cores()):
        separated = run_pipeline(recording, request)
    digest = hashlib.sha256(f"{recording.rate} {samples.shape}".encode())
    digest.update(np.ascontiguousarray(samples).data)
    tracks, repairs = separated.tracks, separated.history.repairs
    facts = describe_input(tracks.mixture, [], digest.hexdigest(), "array", repairs)
    result = describe_separation(
        separated, facts, fingerprint(facts.sha256, request, None, "float", ())
    )
    return Separation(result, loaded, tracks.mixture, tracks.separator, tracks.model)


def read_audio(
    *paths: str | os.PathLike[str],
    stack: bool = False,
    join: bool = False,
    offsets: Mapping[str | os.PathLike[str], float] | None = None,
) -> tuple[Array, int]:
    """Read one or more files, and return the audio (sample, channel) and its sample rate.

    Several files need `stack`, which treats them as simultaneous channels, or `join`, which
    concatenates them in time. `offsets` maps a stacked file to the number of seconds by which it
    starts later than the others.
    """
    if not paths or (len(paths) > 1 and not (stack or join)):
        raise UsageError("give one file, or several with stack=True or join=True.")
    files = [open_audio(Path(path)) for path in paths]
    recording: Recording = assembled(files, grid := lay_out(files, stack, join))
    named = ((os.fspath(name), seconds) for name, seconds in (offsets or {}).items())
    if starts := offsets_by_channel(files, grid, named):
        each = np.array([starts.get(channel, 0) for channel in range(recording.channels)])
        delays = [Repair(c, "delay", float(late)) for c, late in enumerate(each.min() - each)]
        recording = retimed(recording, delays)
    return gather(recording), recording.rate


def mixdown(
    separation: Separation, *, stereo: bool = False, loudness: float | None = None
) -> Array:
    """Mix the separated sources down to a mono signal (sample,), as `--export mix` does.

    With `stereo`, return the stereo mix (sample, 2) that `--export mp3` encodes. The settings come
    from the recipe's `mixdown` section. `loudness`, in LUFS, overrides the target loudness there.
    """
    from bss_cli.exports.mixdown_files import parts_of  # SciPy is slow to import
    from bss_cli.mixdowns.programme import mix_down

    extras = separation.rest, separation.music
    rest, music = (x if x is None else as_recording(x, separation.rate) for x in extras)
    parts = parts_of(separation._result, separation._tracks, rest, music)
    overrides = [] if loudness is None else [f"mixdown.loudness={loudness}"]
    recipe = load_recipe(separation.recipe, overrides)
    programme = mix_down(parts, recipe.mixdown or Mixdown())
    return gather(programme.stereo().audio) if stereo else gather(programme.mono().audio)[:, 0]


def apply_filters(filters: FiltersLike, audio: ArrayLike, rate: int) -> Array:
    """Apply demixing filters to audio (sample, channel), and return the sources (sample, source).

    The filters' delay is compensated. `filters` is a `Filters` object, a `Separation`, a path, or
    an array of taps (source, channel, tap) for this sample rate.
    """
    recording = as_recording(audio, rate)
    check_fit(own := as_filters(filters, recording.rate), recording)
    return gather(outputs(own, recording))


def evaluate(
    estimates: Separation | ArrayLike,
    references: Sequence[ArrayLike],
    rate: int,
    *,
    mixture: ArrayLike | None = None,
) -> dict[str, Any]:
    """Score a `Separation` or an array of estimated sources, as `bss eval --json` does.

    An array holds mono estimates (sample, estimate) or images (estimate, sample, channel). Each
    reference is one true source, as a mono signal (sample,) or an image (sample, channel). The SIR
    of the demixing filters is computed only for a `Separation` with reference images.
    """
    truth = _each(references, rate, "reference")
    if not truth:
        raise InputError("there are no references. Give one array per source.")
    mix = None if mixture is None else as_recording(mixture, rate, "the mixture")
    notes = []
    if (k := find_mixture(truth)) is not None:
        their_sum = truth.pop(k)
        mix = mix or their_sum
        notes.append(f"reference {k + 1} is the sum of the others, and was left out.")
    if isinstance(estimates, Separation):
        sources = [as_recording(estimates.sources, rate)]
        scores = score_result(estimates._result, sources, truth, mix, estimates._separator)
    elif np.ndim(estimates) == 3:
        scores = score(_each(np.asarray(estimates), rate, "estimate"), truth, mix)
    else:
        columns = as_recording(estimates, rate, "the estimates")
        scores = score([columns], truth, mix, microphones=[0] * columns.channels)
    scores.notes += notes
    return scores.to_dict()


def _turns(
    turns: Iterable[tuple[str, float, float]] | str | os.PathLike[str], recording: Recording
) -> list[Turn]:
    if isinstance(turns, str | os.PathLike):
        return read_rttm(Path(turns), [], recording.length / recording.rate)
    try:
        return [Turn(str(speaker), float(start), float(end)) for speaker, start, end in turns]
    except (TypeError, ValueError):
        raise InputError(
            "each turn must be (speaker, start, end), with times in seconds."
        ) from None


def _each(signals: Iterable[ArrayLike], rate: int, kind: str) -> list[Recording]:
    """Convert each source's signal to a `Recording`. In a 2-D array, the longer axis is time."""
    if isinstance(signals, np.ndarray) and signals.size:
        if signals.ndim < 3:
            signals = np.atleast_2d(signals)
            signals = signals.T if len(signals) > signals.shape[1] else signals
        elif np.argmax(signals.shape) != 1:
            raise InputError(
                f"the {kind}s must be shaped (source, sample, channel), not {signals.shape}. "
                "Transpose them."
            )
    return [as_recording(one, rate, f"{kind} {k}") for k, one in enumerate(signals, start=1)]

"""Writing a result's audio files, and the filters or the model that produce them.

Each `save_` function also records the files that it wrote in the `Result`.
"""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.audio.writing import ENCODINGS, Encoding, safe_gain, write_sources
from bss_cli.core.dsp.blocks import Recording, pick_channels
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.dsp.levels import measure_levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import watched
from bss_cli.core.spool import spooled
from bss_cli.engines.images import images_with_tracks
from bss_cli.engines.model import Model, Varying
from bss_cli.engines.rest import sources_and_rest
from bss_cli.methods.regression import closest_filters
from bss_cli.result.filter_files import save_filters
from bss_cli.result.model_file import write_model
from bss_cli.result.records import Images, Music, Output
from bss_cli.result.report import Result
from bss_cli.tracks.render import Tracks

_FLAC_CHANNELS = 8


def save_tracks(folder: Path, tracks: Tracks, result: Result) -> None:
    """Write the sources and any residual, music and source images, with the filters and model."""
    separator, mixture = tracks.separator, tracks.mixture
    encoding = ENCODINGS[result.request.format]
    images = []
    if tracks.model and "images" in result.request.extras:
        images = images_of(result, tracks.model, mixture, tracks.audio)
    images, peak = with_peak(images, tracks.levels.peak, encoding)
    gain = safe_gain(peak, encoding)
    result.output, audio = Output(format=result.request.format, gain=gain), tracks.audio
    if isinstance(separator, Varying):
        write_model(folder, separator.model, result.request)
        if filters := approximate_filters(result, mixture, audio):
            save_filters(folder, filters.scaled(gain), result)
        audio = amplified(audio, gain)
    else:
        filters = Filters(separator.taps, mixture.rate, result.input.wav_order).scaled(gain)
        save_filters(folder, filters, result)
        if gain != 1:
            # Render again with the scaled taps, so that applying the stored filters reproduces the
            # written samples exactly.
            audio = sources_and_rest(filters, mixture, result.rest_channel, gain)
    if result.music:
        save_music(folder, amplified(pick_channels(mixture, result.music.channels), gain), result)
    if images:
        save_images(folder, [amplified(image, gain) for image in images], result)
    save_sources(folder, watched(audio), result)
    for source, level in zip(result.sources, tracks.levels.db(gain), strict=True):
        source.level_db = level


def images_of(
    result: Result, model: Model, mixture: Recording, tracks: Recording
) -> list[Recording]:
    """Compute each source's image at the microphones that were used.

    Channel k of `tracks` must hold separated source k.
    """
    return images_with_tracks(model, mixture, result.channels_used, tracks, result.source_channels)


def approximate_filters(result: Result, mixture: Recording, tracks: Recording) -> Filters | None:
    """The fixed filters that best approximate the tracks; None unless the recipe is `adaptive`."""
    if result.turns is None:
        return None
    taps = closest_filters(mixture, result.channels_used, tracks, result.spans)
    return Filters(taps, mixture.rate, result.input.wav_order, exact=False)


def save_sources(folder: Path, audio: Recording, result: Result) -> None:
    """Write one file per source, and the residual (`rest`) if `audio` has a channel for it."""
    for number, source in enumerate(result.sources, start=1):
        source.file = result.audio_name(f"source{number}")
    result.output.samples = audio.length
    names = [*(source.file for source in result.sources), result.audio_name("rest")]
    paths = dict.fromkeys((folder / name for name in names[: audio.channels]), 1)
    encoding = ENCODINGS[result.output.format]
    write_sources(paths, audio, encoding, result.labels, result.input.metadata)


def save_music(folder: Path, music: Recording, result: Result) -> None:
    """Write the channels that carry only playback, such as jingles, as one file."""
    assert result.music
    result.music = Music(file=result.audio_name("music"), channels=result.music.channels)
    paths, encoding = {folder / result.music.file: music.channels}, ENCODINGS[result.output.format]
    write_sources(paths, music, encoding, (), result.input.metadata)


def save_images(folder: Path, images: Sequence[Recording], result: Result) -> None:
    """Write the source images one by one, which bounds the memory."""
    is_too_wide = result.output.format == "flac" and len(result.channels_used) > _FLAC_CHANNELS
    encoding = ENCODINGS["pcm24" if is_too_wide else result.output.format]
    names = [f"image{n + 1}{encoding.suffix}" for n in range(len(images))]
    for name, image in zip(names, images, strict=True):
        write_sources({folder / name: image.channels}, image, encoding, (), result.input.metadata)
    result.images = Images(files=names, channels=result.channels_used)


def with_peak(
    others: list[Recording], peak: float, encoding: Encoding
) -> tuple[list[Recording], float]:
    """Find the highest peak among the recordings `others` and the level `peak`.

    Returns the recordings, now cached in temporary files for reading again, and that peak. A float
    encoding cannot clip, so in that case `others` and `peak` are returned unchanged.
    """
    if encoding.subtype == "FLOAT":
        return others, peak
    others = list(map(spooled, others))
    return others, max([peak, *(measure_levels(one, 1).peak for one in others)])

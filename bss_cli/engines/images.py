"""Source images: each source of a model as every used microphone hears it."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, added, in_step, pick_channels, silence
from bss_cli.engines.gated import gated_image
from bss_cli.engines.model import Model
from bss_cli.mend.steps import through


def images_with_tracks(
    model: Model, mixture: Recording, used: list[int], tracks: Recording, channels: list[int]
) -> list[Recording]:
    """Return each source's image at the `used` channels, with its finished track inserted.

    Track k is channel k of `tracks`. It replaces the recording's channel `channels[k]` in image k.
    """
    images = source_images(model, mixture, used)
    return [
        with_track(image, pick_channels(tracks, [k]), used.index(channel))
        for k, (image, channel) in enumerate(zip(images, channels, strict=True))
    ]


def source_images(model: Model, mixture: Recording, used: list[int]) -> list[Recording]:
    """Return each source's image at the `used` channels of the repaired `mixture`."""
    wiring, count = model.wiring, len(used)
    heard = through(wiring.steps, mixture)
    imager = model.fitted.imager(heard, used, [used.index(m) for m in wiring.channels])

    def image_of(outputs: list[int]) -> Recording:
        def blocks() -> Iterator[Array]:
            # Only the engine's outputs have an image at every microphone. Sound that was restored
            # from an unprocessed channel is added later, by `with_track`.
            parts = [imager(k) for k in outputs if k < len(wiring.channels)]
            streams = in_step(parts or [silence(heard.length, count)])
            return (reduce(np.add, blocks) for blocks in streams)

        image = Recording(heard.rate, count, heard.length, blocks)
        for step in reversed(wiring.steps):
            image = step.after(image, np.array(used))
        first = wiring.outputs - len(wiring.gated)
        gated = (wiring.gated[k - first] for k in outputs if k >= first)
        return added([image, *(gated_image(image_of(one.outputs), one) for one in gated)])

    return list(map(image_of, wiring.sources))


def with_track(image: Recording, track: Recording, channel: int) -> Recording:
    """Replace one channel of a source image by the source's track, which includes room tone."""

    def blocks() -> Iterator[Array]:
        for block, own in in_step([image.blocks(), track.blocks()]):
            yield np.hstack([block[:, :channel], own, block[:, channel + 1 :]])

    return Recording(image.rate, image.channels, image.length, blocks)

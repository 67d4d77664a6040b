"""Source images: each source of a model as every used microphone hears it."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, in_step, silence
from bss_cli.engines.model import Model
from bss_cli.mend.steps import through


def source_images(model: Model, mixture: Recording, used: list[int]) -> list[Recording]:
    """The images in the mended `mixture`, each with the `used` channels."""
    wiring, count = model.wiring, len(used)
    heard = through(wiring.steps, mixture)
    imager = model.fitted.imager(heard, used, [used.index(m) for m in wiring.microphones])

    def image_of(outputs: list[int]) -> Recording:
        def blocks() -> Iterator[Array]:
            # What the audit restored is known at one microphone only; see `with_track`.
            parts = [imager(k) for k in outputs if k < len(wiring.microphones)]
            streams = in_step(parts or [silence(heard.length, count)])
            return (reduce(np.add, blocks) for blocks in streams)

        image = Recording(heard.rate, count, heard.length, blocks)
        for step in reversed(wiring.steps):
            image = step.after(image, np.array(used))
        return image

    return list(map(image_of, wiring.sources))


def with_track(image: Recording, track: Recording, channel: int) -> Recording:
    """An image with the source's very track, room tone and all, in its own microphone's channel."""

    def blocks() -> Iterator[Array]:
        for block, own in in_step([image.blocks(), track.blocks()]):
            yield np.hstack([block[:, :channel], own, block[:, channel + 1 :]])

    return Recording(image.rate, image.channels, image.length, blocks)

"""Extra model outputs with which `bss revise` moves a turn to another source or deletes it."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited, side_by_side, silent
from bss_cli.mend.passages import gate


@dataclass(frozen=True)
class Gated:
    """An extra output: the signed sum of some earlier outputs within `spans`, silent elsewhere."""

    outputs: list[int]
    spans: Array  # (span, 2), in seconds
    sign: int  # -1 for the source that loses this sound, and 1 for the one that gains it


def with_gated(outputs: Recording, gated: list[Gated]) -> Recording:
    """Append the gated outputs to a model's outputs, as extra channels."""

    def fill(first: int, block: Array) -> Array:
        for k, one in enumerate(gated, start=outputs.channels):
            for place, gains in gate(one.spans, first, len(block), outputs.rate):
                block[place, k] += one.sign * gains[:, 0] * block[place, one.outputs].sum(axis=1)
        return block

    return edited(side_by_side([outputs, silent(outputs, len(gated))]), fill)


def gated_image(image: Recording, gated: Gated) -> Recording:
    """Keep a source `image` only within `gated.spans`, and multiply it by `gated.sign`."""

    def keep(first: int, block: Array) -> Array:
        kept = np.zeros_like(block)
        for place, gains in gate(gated.spans, first, len(block), image.rate):
            kept[place] += gated.sign * gains * block[place]
        return kept

    return edited(image, keep)

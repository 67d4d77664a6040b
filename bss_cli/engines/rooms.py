"""The model of a recording with several rooms, each of which is separated independently."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, pick_channels, side_by_side
from bss_cli.engines.at_once import TrackingModel
from bss_cli.engines.bleed import BleedModel
from bss_cli.engines.conversation import ConversationModel
from bss_cli.engines.fixed import FixedModel
from bss_cli.engines.images import source_images
from bss_cli.engines.model import Imager, Model, Render, Wiring, separator_for
from bss_cli.engines.rest import sources_and_rest

RoomEngine = ConversationModel | FixedModel | TrackingModel | BleedModel


@dataclass(frozen=True)
class RoomModel:
    """One room's model. It numbers the room's channels from 0, as if they were the only ones."""

    channels: list[int]  # the room's channels, as indices into the whole recording
    fitted: RoomEngine
    wiring: Wiring
    # If set, the room's residual is this channel minus the room's separated sources.
    remainder: int | None

    @property
    def model(self) -> Model:
        """The model that separates the room's channels."""
        return Model(self.fitted, self.wiring)

    @property
    def outputs(self) -> int:
        """The room's number of outputs: its sources, plus one if it has a residual."""
        return len(self.wiring.sources) + (self.remainder is not None or bool(self.wiring.rest))


@dataclass(frozen=True)
class RoomsModel:
    """The models of all rooms. Their outputs are concatenated, room by room."""

    NAME: ClassVar[str] = "rooms"
    rooms: list[RoomModel]

    def renderer(self, mixture: Recording) -> Render:
        """The function that separates this mixture."""
        separators = [
            separator_for(x.model, pick_channels(mixture, x.channels)) for x in self.rooms
        ]

        def render(recording: Recording) -> Iterator[Array]:
            parts = []
            for room, separator in zip(self.rooms, separators, strict=True):
                own = pick_channels(recording, room.channels)
                own = separator.mixture if recording is mixture else own
                parts.append(sources_and_rest(separator, own, room.remainder))
            return side_by_side(parts).blocks()

        return render

    def imager(self, mixture: Recording, used: list[int], microphones: list[int]) -> Imager:
        """The function that gives the source images, which are silent in the other rooms."""
        owners = [(room, k) for room in self.rooms for k in range(room.outputs)]

        def image(output: int) -> Iterator[Array]:
            room, source = owners[output]
            own, every = pick_channels(mixture, room.channels), list(range(len(room.channels)))
            placing = np.equal.outer(room.channels, used).astype(np.float32)
            return (x @ placing for x in source_images(room.model, own, every)[source].blocks())

        return image

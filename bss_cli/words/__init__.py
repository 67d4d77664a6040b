"""Who said what: Whisper on each person's turns. Only this package uses a trained model."""

from typing import NamedTuple

DEFAULT_MODEL = "openai/whisper-small"


class Wording(NamedTuple):
    """How a transcript is to be made."""

    model: str  # a name on Hugging Face, or a folder's absolute path
    language: str | None = None  # for everyone; None detects it
    vocabulary: tuple[str, ...] = ()  # names and terms, as they should be spelled

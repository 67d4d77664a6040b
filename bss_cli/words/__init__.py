"""Transcribes each person's turns with Whisper. Only this package uses a trained model."""

from typing import NamedTuple

DEFAULT_MODEL = "openai/whisper-small"


class Wording(NamedTuple):
    """The settings for transcription."""

    model: str  # a name on Hugging Face, or a folder's absolute path
    language: str | None = None  # the language of all speakers; None to detect it
    vocabulary: tuple[str, ...] = ()  # names and terms, as they should be spelled

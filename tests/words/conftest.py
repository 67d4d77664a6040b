import pytest

import bss_cli
from bss_cli.words.models import model_folder


@pytest.fixture(scope="session")
def tiny():
    """The folder of the smallest real model, which is downloaded once."""
    try:
        return model_folder("openai/whisper-tiny")
    except bss_cli.UsageError as error:
        pytest.skip(f"the model is not at hand: {error}")

import shutil
import subprocess
from pathlib import Path

import pytest
from scipy.signal import resample_poly

from tests.synthetic import images, mixed


@pytest.fixture
def encode(bss):
    """Runs ffmpeg on a 48 kHz mixture; a name after `-` takes what it pipes out."""
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    bss.write("mix.wav", resample_poly(mixed(images()), 6, 1), 48_000)

    def run(options, name):
        command = ["ffmpeg", "-v", "error", "-y", "-i", "mix.wav", *options.split()]
        if options.endswith(" -"):
            Path(name).write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
        else:
            subprocess.run([*command, name], check=True)
        return Path(name)

    return run

"""Make the example of `bss demo`: two espeak-ng voices in a simulated room.

    python scripts/make_demo.py

Needs espeak-ng and the `rooms` extra. The package ships the two images; their sum is the mixture.
"""

import io
import subprocess
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import resample_poly

from bss_cli.simulation.mixing import mix
from bss_cli.simulation.rooms import Room, simulate

RATE = 16_000
SECONDS = 9
VOICES = {
    "en-us+m3": "Two people are talking at once, in a room with hard walls. Each microphone hears "
    "both of us, and every echo. Can you follow what I say?",
    "en-gb+f3": "The morning train leaves from platform seven. Please bring a warm coat, some "
    "fresh bread, and the yellow map of the northern islands.",
}


def speak(voice: str, text: str) -> np.ndarray:
    command = ["espeak-ng", "-v", voice, "-s", "165", "--stdout", text]
    wav = subprocess.run(command, check=True, capture_output=True).stdout
    audio, rate = sf.read(io.BytesIO(wav))
    speech = resample_poly(audio, RATE, rate, axis=0)[: SECONDS * RATE]
    return np.pad(speech, (0, SECONDS * RATE - len(speech)))


def main() -> None:
    dry = [speak(voice, text) for voice, text in VOICES.items()]
    images = mix(dry, simulate(Room(rt60=0.3, spacing=0.1), [50, 120], 2, RATE)).images
    folder = Path(__file__).parents[1] / "bss_cli" / "example"
    folder.mkdir(exist_ok=True)
    for number, image in enumerate(images, start=1):
        sf.write(folder / f"image{number}.flac", image, RATE, "PCM_16")


if __name__ == "__main__":
    main()

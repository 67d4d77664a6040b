"""Write the turns of senko, a neural diarizer for one channel, for the benchmark to compare with.

    python scripts/senko_turns.py FOLDER

Every scene's mix.wav that has turns, and every recording with an RTTM file beside it, gets a
<stem>.senko.rttm. senko hears the mean of the channels. It needs PyTorch and is in none of our
extras, so run this in an environment of its own, with senko, soundfile and soxr. Where its wheel
stops at an illegal instruction, build it: pip install --no-binary senko senko.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import senko
import soundfile as sf
import soxr
from scenes import annotated_recordings, scenes_in, senko_path


def main() -> None:
    folder = Path(sys.argv[1])
    talks = [scene.folder / "mix.wav" for scene in scenes_in(folder) if scene.facts.get("turns")]
    diarizer = senko.Diarizer(device="cpu", warmup=False, quiet=True)
    with tempfile.TemporaryDirectory() as scratch:
        for path in [*talks, *annotated_recordings(folder)]:
            audio, rate = sf.read(path, always_2d=True)
            mono = soxr.resample(audio.mean(axis=1), rate, 16_000)
            sf.write(copy := f"{scratch}/mono.wav", 0.9 * mono / np.abs(mono).max(), 16_000)
            segments = (diarizer.diarize(copy) or {}).get("merged_segments", [])
            lines = [
                f"SPEAKER x 1 {one['start']:.3f} {one['end'] - one['start']:.3f} <NA> <NA> "
                f"{one['speaker']} <NA> <NA>\n"
                for one in segments
            ]
            senko_path(path).write_text("".join(lines))


if __name__ == "__main__":
    main()

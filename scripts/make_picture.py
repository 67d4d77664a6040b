"""Draw the README's picture from what `bss demo` wrote.

python scripts/make_picture.py bss-demo
"""

import sys
from pathlib import Path

import soundfile as sf
from matplotlib.figure import Figure

from bss_cli.pages.plots import spectrogram_db

TRACKS = {
    "microphone 1": "mix.wav",
    "source 1": "separated/mix/source1.wav",
    "source 2": "separated/mix/source2.wav",
}


def main() -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    top = None
    for axes, (label, name) in zip(figure.subplots(3, sharex=True), TRACKS.items(), strict=True):
        audio, rate = sf.read(Path(sys.argv[1], name), always_2d=True)
        levels = spectrogram_db(audio[:, 0], rate)
        top = levels.max() if top is None else top
        extent = (0, len(audio) / rate, 0, rate / 2000)
        image = axes.imshow(levels - top, "magma", aspect="auto", origin="lower", extent=extent)
        image.set_clim(-60, 0)
        axes.set(ylabel=f"{label}\nkHz", ylim=(0, 4))
    axes.set_xlabel("seconds")
    figure.savefig(Path(__file__).parents[1] / "docs" / "demo.jpg", dpi=100)


if __name__ == "__main__":
    main()

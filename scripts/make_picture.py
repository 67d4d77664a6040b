"""Draw the manual's pictures.

python scripts/make_picture.py demo bss-demo           from what `bss demo` wrote
python scripts/make_picture.py timeline RESULT         from a conversation, with --html --transcribe
"""

import shutil
import sys
from pathlib import Path

import soundfile as sf
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

from bss_cli.exports.pages.plots import spectrogram_db

DOCS = Path(__file__).parents[1] / "docs"
TRACKS = {
    "microphone 1": "mix.wav",
    "source 1": "separated/mix/source1.wav",
    "source 2": "separated/mix/source2.wav",
}


def demo(folder: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    top = None
    for axes, (label, name) in zip(figure.subplots(3, sharex=True), TRACKS.items(), strict=True):
        audio, rate = sf.read(folder / name, always_2d=True)
        levels = spectrogram_db(audio[:, 0], rate)
        top = levels.max() if top is None else top
        extent = (0, len(audio) / rate, 0, rate / 2000)
        image = axes.imshow(levels - top, "magma", aspect="auto", origin="lower", extent=extent)
        image.set_clim(-60, 0)
        axes.set(ylabel=f"{label}\nkHz", ylim=(0, 4))
    axes.set_xlabel("seconds")
    figure.savefig(DOCS / "demo.jpg", dpi=100)


def timeline(result: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        page.goto((result / "report.html").absolute().as_uri())
        page.add_style_tag(content="#episode > p { display: none } #transcript { height: 11rem }")
        page.locator(".word").nth(20).click()
        page.locator("#episode").screenshot(path=DOCS / "timeline.png")
        browser.close()


if __name__ == "__main__":
    {"demo": demo, "timeline": timeline}[sys.argv[1]](Path(sys.argv[2]))

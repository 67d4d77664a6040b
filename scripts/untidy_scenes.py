"""Render scenes that are untidier than a clean benchmark, in simulated rooms.

    python scripts/untidy_scenes.py SPEECH OUT [--each 4]

SPEECH is a folder of dry mono recordings of 10 s or more. Each scene becomes OUT/<kind>-<n>/ with
mix.wav, refs/ and scene.json. Needs the `rooms` extra.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import fftconvolve, lfilter, resample_poly

from bss_cli.simulation.rooms import Room, simulate

SECONDS = 10
KINDS = ("quiet", "turns", "shift", "noise", "solo", "panned", "rate44k", "rate48k", "oneposition")


def render(kind: str, talkers: list[Path], random: np.random.Generator) -> tuple[np.ndarray, int]:
    """The images (source, sample, microphone) and their rate."""
    rate = {"rate44k": 44_100, "rate48k": 48_000}.get(kind, 16_000)
    length = SECONDS * rate
    dry = []
    for path in talkers:
        audio, own_rate = sf.read(path)
        dry.append(np.resize(resample_poly(audio, rate, own_rate), length))
    first, second = random.uniform(25, 70), random.uniform(105, 155)
    room = Room(rt60=random.uniform(0.2, 0.4), spacing=random.uniform(0.05, 0.2))
    responses = simulate(room, [first, second, second - 10], 2, rate)

    if kind == "turns":
        first_speaks = np.sin(2 * np.pi * np.arange(length) / (5 * rate)).clip(-0.05, 0.05) * 10
        dry = [dry[0] * (0.5 + first_speaks), dry[1] * (0.5 - first_speaks)]
    elif kind == "noise":
        dry[1] = lfilter([1], [1, -0.9], random.standard_normal(length))
    elif kind == "panned":
        pans = np.radians([[first / 2], [second / 2]])
        responses = list(np.stack([np.cos(pans), np.sin(pans)], axis=2))
    elif kind == "oneposition":
        responses[1] = responses[0]

    def heard(signal: np.ndarray, response: np.ndarray) -> np.ndarray:
        return fftconvolve(signal[:, None], response, axes=0)[:length]

    images = [heard(signal, response) for signal, response in zip(dry, responses, strict=False)]
    if kind == "shift":
        later = np.arange(length) >= length // 2
        images[1] = heard(dry[1] * ~later, responses[1]) + heard(dry[1] * later, responses[2])
    images = [image / image[:, 0].std() for image in images]
    if kind == "quiet":
        images[1] *= 10 ** (-15 / 20)
    return np.stack(images[:1] if kind == "solo" else images), rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--each", type=int, default=4, help="scenes of each kind")
    args = parser.parse_args()
    speech = sorted(args.speech.iterdir())
    for seed, kind in enumerate(KINDS):
        for number in range(1, args.each + 1):
            random = np.random.default_rng([seed, number])
            talkers = [speech[k] for k in random.choice(len(speech), 2, replace=False)]
            images, rate = render(kind, talkers, random)
            mix = images.sum(axis=0)
            mix += random.standard_normal(mix.shape) * mix.std() * 10 ** (-50 / 20)
            gain = 0.8 / np.abs(mix).max()
            folder = args.out / f"{kind}-{number:02}"
            (folder / "refs").mkdir(parents=True, exist_ok=True)
            sf.write(folder / "mix.wav", mix * gain, rate, "FLOAT")
            for k, image in enumerate(images, start=1):
                sf.write(folder / "refs" / f"image{k}.wav", image * gain, rate, "FLOAT")
            facts = {"family": kind, "rate": rate, "sources": 2, "microphones": 2}
            (folder / "scene.json").write_text(json.dumps(facts))


if __name__ == "__main__":
    main()

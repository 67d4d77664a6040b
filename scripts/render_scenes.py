"""Render the benchmark's scenes in simulated rooms, from any folder of speech.

    python scripts/render_scenes.py SPEECH OUT [--each 3] [--seed 0] [--rate HZ] [--family NAME ...]

SPEECH holds dry mono recordings, one talker each: 10 s or more, and for conversations five of a
minute or more. Each scene becomes OUT/<group>/<family>-<n>/, as scenes.py describes. Needs the
`rooms` extra.
"""

import argparse
import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import soundfile as sf
from scenes import on_all_cores
from scipy.signal import oaconvolve, resample_poly

from bss_cli.simulation.mixing import diffused, early_part
from bss_cli.simulation.rooms import fit_walls

PATH_STEP = 0.01
"""Metres between the responses that a moving talker is faded through."""


@dataclass(frozen=True)
class Family:
    """Scenes of one kind. A pair of numbers is a range to draw from."""

    group: str
    talkers: tuple[int, ...]  # the scenes take these in turn
    microphones: int  # 0 gives each talker a close one
    width: tuple[float, float] = (0.06, 0.2)  # of the array, in metres
    seconds: int = 10
    rt60: tuple[float, float] = (0.2, 0.4)
    snr_db: tuple[float, float] = (35, 50)
    sway: float = 0  # metres to each side
    walk: float = 0  # metres, by the first talker
    turn_seconds: tuple[float, float] | None = None


FAMILIES = {
    "two": Family("still", (2,), 2),
    "three": Family("still", (3,), 3),
    "four": Family("still", (4,), 4),
    "spare": Family("still", (2,), 4, snr_db=(25, 35)),
    "cafe": Family("field", (2, 1, 3), 4, (0.06, 0.1), snr_db=(5, 15)),
    "crowd": Family("field", (3, 4, 3), 2, (0.04, 0.1), rt60=(0.17, 0.25)),
    "seated": Family("field", (2,), 2, seconds=20, snr_db=(25, 35), sway=0.04),
    "walk": Family("field", (2,), 4, (0.06, 0.1), 20, (0.2, 0.3), (25, 35), 0.02, walk=1.2),
    "hall": Family("field", (2, 1, 2), 4, (0.15, 0.25), rt60=(0.6, 0.7), snr_db=(25, 35)),
    "meeting": Family(
        "talk", (4, 3, 5), 4, seconds=90, snr_db=(20, 30), sway=0.04, turn_seconds=(2, 8)
    ),
    "podcast": Family("talk", (2, 3, 4), 0, seconds=60, sway=0.03, turn_seconds=(2, 8)),
    "interview": Family(
        "talk", (2, 3, 2), 2, seconds=60, snr_db=(15, 25), sway=0.04, turn_seconds=(1, 9)
    ),
}


def ring(radii: np.ndarray | float, angles: np.ndarray) -> np.ndarray:
    return np.c_[radii * np.cos(angles), radii * np.sin(angles), 0 * angles]


def places(family: Family, count: int, random: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The microphones (M, 3) and the talkers (N, 3), from the array's centre."""
    arc = np.pi if family.microphones == 2 else 2 * np.pi  # a pair cannot tell front from back
    angles = arc * (np.arange(count) + random.uniform(0.25, 0.75, count)) / count
    if not family.microphones:
        seats = random.uniform(0.5, 0.8, count)
        return ring(seats - random.uniform(0.1, 0.2, count), angles), ring(seats, angles)
    around = 2 * np.pi * np.arange(family.microphones) / family.microphones
    talkers = ring(random.uniform(0.8, 1.6, count), angles)
    talkers[:, 2] = random.uniform(0.1, 0.5, count)
    return ring(random.uniform(*family.width) / 2, around), talkers


def plan_turns(family: Family, count: int, random: np.random.Generator) -> list[list[float]]:
    """Everyone speaks once per round, and a turn may start up to 1.2 s before the last one ends."""
    turns, time = [], 0.0
    while time < family.seconds - 1:
        for talker in np.roll(np.arange(count), 0 if count == 2 else -random.integers(2)):
            end = min(time + random.uniform(*family.turn_seconds), family.seconds)
            if end - time >= 1:
                turns.append([int(talker), round(time, 2), round(end, 2)])
            time = max(end + random.uniform(-1.2, 0.8), time + 0.8)
    return turns


def in_turns(voice: np.ndarray, turns: list[list[float]], rate: int) -> np.ndarray:
    """The voice, cut into its own turns."""
    gate, fade = np.zeros(len(voice)), np.hanning(rate // 25)
    for _, start, end in turns:
        gate[round(start * rate) : round(end * rate)] = 1
    return voice * oaconvolve(gate, fade / fade.sum(), "same").round(6)


def diffuse(
    voices: list[np.ndarray], microphones: np.ndarray, rate: int, random: np.random.Generator
) -> np.ndarray:
    """A diffuse field of babble and rumble, and some hiss of each microphone's own."""
    length = len(voices[0])
    hz = np.fft.rfftfreq(length, 1 / rate)[:, None]
    white = np.fft.rfft(random.standard_normal((length, len(microphones))), axis=0)
    signals = np.fft.irfft(white * 5 / np.sqrt(1 + (hz / 200) ** 2), length, axis=0) * 48**0.5
    for column in signals.T:
        column += sum(np.roll(voices[k % len(voices)], random.integers(length)) for k in range(48))
    noise = diffused(signals, microphones, rate)
    return noise / noise.std() + 0.1 * random.standard_normal(noise.shape)


def render(
    name: str, number: int, seed: int, rate: int, speech: list[Path], out: Path, seconds: int = 0
) -> None:
    family = replace(FAMILIES[name], seconds=seconds or FAMILIES[name].seconds)
    random = np.random.default_rng([seed, number, *name.encode()])
    count, length = family.talkers[number % len(family.talkers)], family.seconds * rate
    # The shortest files come last, and are repeated if they must serve.
    files = sorted(random.permutation(speech), key=lambda p: sf.info(p).duration < family.seconds)
    voices = [read_voice(path, length, rate) for path in files[: count + 6]]
    turns = plan_turns(family, count, random) if family.turn_seconds else None
    size = random.uniform(
        [5, 4.5, 2.5], [7.5, 6, 3.2] if family.rt60[0] >= 0.2 else [5.2, 4.7, 2.6]
    )
    rt60, centre = (
        random.uniform(*family.rt60),
        np.r_[size[:2] * random.uniform(0.45, 0.55, 2), 0.9],
    )
    microphones, talkers = places(family, count, random)

    room, _ = fit_walls(size, rt60, centre + microphones[:1], centre + talkers[-1:], rate)

    @cache
    def response(*point: float) -> np.ndarray:
        return room.response(centre + microphones, centre + point)[: round(rt60 * rate)]

    images, early = np.zeros((count, length, len(microphones))), np.zeros((count, length))
    for k, (voice, seat) in enumerate(zip(voices, talkers, strict=False)):
        voice = in_turns(voice, [turn for turn in turns if turn[0] == k], rate) if turns else voice
        steps = movement(family, k, rate, random) / PATH_STEP
        heading = np.cross(seat, [0, 0, 1]) / np.linalg.norm(seat[:2])
        for step in range(int(np.floor(steps.min())), int(np.ceil(steps.max())) + 1):
            part = voice * np.clip(1 - np.abs(steps - step), 0, 1)
            taps = response(*(seat + step * PATH_STEP * heading))
            images[k] += oaconvolve(part[:, None], taps, axes=0)[:length]
        early[k] = oaconvolve(voice, early_part(response(*seat), rate)[:, 0])[:length]
        own = images[k, voice != 0, 0 if family.microphones else k]
        gain = 0.03 * 10 ** (random.uniform(-3, 3) / 20) / own.std()
        images[k], early[k] = gain * images[k], gain * early[k]

    snr_db, mix = random.uniform(*family.snr_db), images.sum(axis=0)
    mix += (
        diffuse(voices[count:] or voices, microphones, rate, random)
        * mix.std()
        * 10 ** (-snr_db / 20)
    )
    folder = out / family.group / f"{name}-{number + 1:02}"
    (folder / "refs").mkdir(parents=True, exist_ok=True)
    sf.write(folder / "mix.wav", mix, rate, "FLOAT")
    for k, image in enumerate(images, start=1):
        sf.write(folder / "refs" / f"image{k}.wav", image, rate, "FLOAT")
    if rt60 >= 0.6:
        sf.write(folder / "targets.wav", early.T, rate, "FLOAT")
    facts = {"family": name, "sources": count, "rt60": round(rt60, 2), "turns": turns}
    facts |= {} if family.microphones else {"heard_at": list(range(count))}
    (folder / "scene.json").write_text(json.dumps(facts))


def movement(family: Family, talker: int, rate: int, random: np.random.Generator) -> np.ndarray:
    """How far a talker is from the seat at each sample, in metres."""
    times = np.arange(family.seconds * rate) / rate
    if family.walk and talker == 0:
        return family.walk * (times / family.seconds - 0.5)
    leans = random.uniform(-family.sway, family.sway, family.seconds // 3 + 2)
    return np.interp(times, 3 * np.arange(len(leans)), leans)


def read_voice(path: Path, length: int, rate: int) -> np.ndarray:
    audio, own = sf.read(path, always_2d=True)
    voice = np.resize(resample_poly(audio[:, 0] - audio[:, 0].mean(), rate, own), length)
    voice = with_treble(voice, rate) if own <= 16_000 and rate >= 44_100 else voice
    return voice / voice.std()


def with_treble(voice: np.ndarray, rate: int) -> np.ndarray:
    """Speech that ends at 8 kHz, with its top octave repeated at 8 to 16 kHz, 5 and 14 dB down."""
    spectrum, octave = np.fft.rfft(voice), 4000 * len(voice) // rate
    top = spectrum[octave : 2 * octave]
    spectrum[2 * octave : 4 * octave] += np.r_[0.56 * top, 0.2 * top]
    return np.fft.irfft(spectrum, len(voice))


def speech_files(folder: str) -> list[Path]:
    found = sorted(path for path in Path(folder).rglob("*") if path.suffix in (".wav", ".flac"))
    if len(found) < 5:
        raise argparse.ArgumentTypeError(f"{folder} needs five or more WAV or FLAC files.")
    return found


def scene_parser(description: str, families: Collection[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("speech", type=speech_files)
    parser.add_argument("out", type=Path)
    parser.add_argument("--each", type=int, default=3, help="scenes per family")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--family", nargs="+", choices=families, default=list(families))
    return parser


def main() -> None:
    parser = scene_parser(__doc__, FAMILIES)
    parser.add_argument("--rate", type=int, default=16_000)
    args = parser.parse_args()
    tasks = [
        (name, n, args.seed, args.rate, args.speech, args.out)
        for name in args.family
        for n in range(args.each)
    ]
    on_all_cores(render, tasks)


if __name__ == "__main__":
    main()

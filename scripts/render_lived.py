"""Render lived-in conversations in simulated rooms, from any folder of speech.

    python scripts/render_lived.py SPEECH OUT [--each 3] [--seed 0] [--family NAME ...]

Some people say much and others little, and they interject and interrupt. Mouths are directional,
and between turns people lean and turn their heads. SPEECH holds dry mono recordings, one talker
each, of which four should last a minute or more. Each scene becomes OUT/lived/<family>-<n>/, as
scenes.py describes. Needs the `rooms` extra.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile as sf
from pyroomacoustics.directivities import CardioidFamily, DirectionVector
from render_scenes import Family, diffuse, places, read_voice, scene_parser
from scenes import on_all_cores
from scipy.signal import lfilter, oaconvolve

RATE, SECONDS = 16_000, 120
LENGTH = RATE * SECONDS
POSTURES = 4
TURN_DEGREES = 40


@dataclass(frozen=True)
class Lived:
    """Conversations of one kind."""

    talkers: tuple[int, ...]  # the scenes take these in turn
    microphones: int  # 0 gives each talker a close one
    happens: str = ""


FAMILIES = {
    "table": Lived((4, 3, 4), 4),
    "stereo": Lived((2, 3, 2), 2),
    "clatter": Lived((3, 2, 4), 4, "someone types, and a fan starts"),
    "moved": Lived((3, 2, 3), 4, "someone takes another seat"),
    "close": Lived((3, 2, 4), 0),
    "lavaliers": Lived((2, 3, 3), 0, "automatic gain"),
}


def plan_turns(count: int, random: np.random.Generator) -> list[list[float]]:
    """Turns with long-tailed lengths. Some start early, and long ones draw interjections."""
    shares = 0.1 + random.dirichlet(np.full(count, 2.0))
    turns, time, talker = [], 0.3, 0

    def another() -> int:
        odds = shares * (np.arange(count) != talker)
        return int(random.choice(count, p=odds / odds.sum()))

    def add(who: int, start: float, end: float) -> None:
        start = max([start, *(until + 0.1 for k, _, until in turns if k == who)])
        if (end := min(end, SECONDS - 0.5)) - start >= 0.3:
            turns.append([who, round(start, 2), round(end, 2)])

    opening = list(random.permutation(count).tolist())  # everyone says a sentence at some point
    while time < SECONDS - 2:
        is_due = opening and time > SECONDS * (1 - len(opening) / count) * 0.8
        talker = opening.pop() if is_due else another()
        seconds = np.clip(random.lognormal(1.1, 0.8), 5 if is_due else 0.7, 15)
        add(talker, time, time + seconds)
        for start in np.sort(random.uniform(time, time + seconds, random.poisson(seconds / 7))):
            add(another(), start, start + random.uniform(0.3, 1.2))
        time += max(seconds + random.normal(0.1, 0.6), 0.5)
    return sorted(turns, key=lambda turn: turn[1])


def typing(random: np.random.Generator) -> np.ndarray:
    """Bursts of key clicks."""
    is_typing = np.repeat(random.random(SECONDS // 4) < 0.35, 4 * RATE)
    keys = (random.random(LENGTH) < 7 / RATE) * is_typing * random.uniform(0.4, 1, LENGTH)
    return oaconvolve(keys, random.standard_normal(400) * np.exp(-np.arange(400) / 60))[:LENGTH]


def fan(random: np.random.Generator) -> np.ndarray:
    """Rumble and hum that start at some time."""
    times = np.arange(LENGTH) / RATE
    sound = lfilter([0.2], [1, -0.95], random.standard_normal(LENGTH))
    sound += 0.3 * np.sin(2 * np.pi * 120 * times)
    return sound * np.clip(times - random.uniform(0.3, 0.6) * SECONDS, 0, 1)


def automatic_gains(mix: np.ndarray) -> np.ndarray:
    """Gains (sample, M) that raise each channel by up to 15 dB, slowly, and drop at once."""
    step = RATE // 50
    levels = 10 * np.log10(np.mean(mix.reshape(-1, step, mix.shape[1]) ** 2, axis=1) + 1e-12)
    wanted = np.clip(np.quantile(levels, 0.95, axis=0) - levels, 0, 15)
    for k in range(1, len(wanted)):
        wanted[k] = np.clip(wanted[k], wanted[k - 1] - 2, wanted[k - 1] + 0.12)
    knots = step * np.arange(1, len(wanted) + 1)
    return np.transpose([np.interp(np.arange(LENGTH), knots, 10 ** (x / 20)) for x in wanted.T])


def render(name: str, number: int, seed: int, speech: list[Path], out: Path) -> None:
    family, random = FAMILIES[name], np.random.default_rng([seed, number, *name.encode()])
    count, is_close = family.talkers[number % len(family.talkers)], not family.microphones
    files = sorted(random.permutation(speech), key=lambda path: sf.info(path).duration < 50)
    voices = [read_voice(path, LENGTH, RATE) for path in files[: count + 6]]
    turns, rt60 = plan_turns(count, random), random.uniform(0.25, 0.45)
    size = random.uniform([5, 4.5, 2.5], [7.5, 6, 3.2])
    centre = np.r_[size[:2] * random.uniform(0.45, 0.55, 2), 0.9]
    # One seat more than there are people: for whoever moves, or for the keyboard.
    layout = Family("lived", (), family.microphones)
    microphones, seats = places(layout, count + (not is_close), random)

    def response(point: np.ndarray, heading: float | None = None) -> np.ndarray:
        absorption, order = pra.inverse_sabine(rt60, size)
        room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 30))
        mouth = heading and CardioidFamily(DirectionVector(heading, 90), p=0.7)
        room.add_microphone_array((centre + microphones).T)
        room.add_source(centre + point, directivity=mouth).compute_rir()
        taps = round(rt60 * RATE)
        return np.transpose([np.pad(row[0], (0, taps))[:taps] for row in room.rir])

    @cache
    def posture(seat: int, _: int) -> np.ndarray:
        lean = random.uniform(-1, 1, 3) * (0.025 if is_close else 0.07)
        inwards = np.degrees(np.arctan2(-seats[seat, 1], -seats[seat, 0]))
        return response(seats[seat] + lean, inwards + random.uniform(-1, 1) * TURN_DEGREES)

    images, said = np.zeros((count, LENGTH, len(microphones))), np.zeros(count, int)
    for talker, start, end in turns:
        has_moved = "seat" in family.happens and talker == 0 and start > SECONDS / 2
        taps = posture(count if has_moved else talker, int(random.integers(POSTURES)))
        first, length = round(start * RATE), round((end - start) * RATE)
        fades = np.minimum(np.minimum(np.arange(length), np.arange(length)[::-1]) / 320, 1)
        words = voices[talker][said[talker] :][:length] * fades
        sound = oaconvolve(words[:, None], taps, axes=0)[: LENGTH - first]
        images[talker, first : first + len(sound)] += sound
        said[talker] += length
    heard_at = list(range(count)) if is_close else [0] * count
    for image, microphone, samples in zip(images, heard_at, said, strict=True):
        level = np.sqrt(np.sum(image[:, microphone] ** 2) / samples)
        image *= 0.03 * 10 ** (random.uniform(-3, 3) / 20) / level

    noises = [
        (diffuse(voices[count:] or voices, microphones, RATE, random), -45 if is_close else -27)
    ]
    if "types" in family.happens:
        for sound, place, db in (typing, 0.5 * seats[-1], -14), (fan, np.r_[1.9, 1.7, -0.5], -16):
            noises.append(
                (oaconvolve(sound(random)[:, None], response(place), axes=0)[:LENGTH], db)
            )
    mix = images.sum(axis=0) + sum(0.03 * 10 ** (db / 20) * x / x.std() for x, db in noises)
    if "gain" in family.happens:
        gains = automatic_gains(mix)
        mix, images = mix * gains, images * gains

    folder = out / "lived" / f"{name}-{number + 1:02}"
    (folder / "refs").mkdir(parents=True, exist_ok=True)
    sf.write(folder / "mix.wav", mix, RATE, "FLOAT")
    for k, image in enumerate(images, start=1):
        sf.write(folder / "refs" / f"image{k}.wav", image, RATE, "FLOAT")
    facts = {"family": name, "sources": count, "heard_at": heard_at, "turns": turns}
    (folder / "scene.json").write_text(json.dumps(facts))


def main() -> None:
    args = scene_parser(__doc__, FAMILIES).parse_args()
    numbers = range(args.each)
    on_all_cores(
        render, [(f, n, args.seed, args.speech, args.out) for f in args.family for n in numbers]
    )


if __name__ == "__main__":
    main()

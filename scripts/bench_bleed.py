"""The benchmark's tables for live multitracks, rendered from a folder of dry mono stems."""

import sys
from pathlib import Path

import numpy as np
import peers
import pyroomacoustics as pra
import soundfile as sf
import soxr
from bench_speed import process, separating
from scenes import on_all_cores, print_table
from scipy.signal import oaconvolve

import bss_cli

RATE, SECONDS = 48_000, 18
PEERS = {"AuxIVA": pra.bss.auxiva, "ILRMA": pra.bss.ilrma}
PEER_FRAME = 16_384


def render(stems: Path, players: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A stage's microphones, and each player alone at their own; both are (sample, player)."""
    random, paths = np.random.default_rng(seed), sorted(stems.glob("*.[wf][al][va]*"))
    size = random.uniform([7, 5.5, 3], [10, 8, 4.5])
    absorption, _ = pra.inverse_sabine(random.uniform(0.3, 0.6), size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=30)
    angles = 2 * np.pi * (np.arange(players) + random.uniform(0, 0.3, players)) / players
    outwards = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    places = np.r_[size[:2] / 2, 1.3] + outwards * random.uniform(1.3, 2.3, (players, 1))
    room.add_microphone_array((places - outwards * random.uniform(0.1, 0.3, (players, 1))).T)
    for place in places:
        room.add_source(place)
    room.compute_rir()
    mix, own = np.zeros((2, SECONDS * RATE, players))
    for k, number in enumerate(np.resize(random.permutation(len(paths)), players)):
        stem, rate = sf.read(paths[number], always_2d=True)
        stem = np.resize(soxr.resample(stem.mean(axis=1), rate, RATE), len(mix))
        stem = np.roll(stem, k // len(paths) * 7 * RATE) / stem.std()  # a repeated one starts later
        images = np.transpose([oaconvolve(stem, paths_to[k])[: len(mix)] for paths_to in room.rir])
        mix, own[:, k] = mix + images, images[:, k]
    gain = 0.5 / np.abs(mix).max()
    return gain * mix + random.normal(0, 3e-5, mix.shape), gain * own


def by_peer(name: str, audio: np.ndarray) -> np.ndarray:
    """Its outputs (sample, channel): for each microphone the one that explains most of it."""
    transform = peers.transform(PEER_FRAME)
    heard = transform.stft(audio.T).T
    outputs = PEERS[name](heard, n_iter=30, proj_back=False)
    scales = np.einsum("tfm,tfn->fmn", heard, outputs.conj()) / (abs(outputs) ** 2).sum(0)[:, None]
    best = np.einsum("fmn,fn->mn", abs(scales) ** 2, (abs(outputs) ** 2).sum(0)).argmax(axis=1)
    images = outputs[..., best] * scales[:, range(len(best)), best]
    return transform.istft(images.T, k1=len(audio)).T


def gains_db(stems: Path, players: int, method: str) -> list[float]:
    """Each track's SDR improvement. A peer that fails leaves the microphones."""
    audio, own = render(stems, players, seed=players)
    try:
        is_peer = method in PEERS
        tracks = (
            by_peer(method, audio)
            if is_peer
            else bss_cli.separate(audio, RATE, method, threads=1).sources
        )
    except np.linalg.LinAlgError:
        tracks = audio
    scores = (
        bss_cli.evaluate(track, [truth], RATE, mixture=heard)["bss_eval"]["sdr_improvement_db"][0]
        for track, truth, heard in zip(tracks.T, own.T, audio.T, strict=True)
    )
    return [score or 0.0 for score in scores]


def bleed(stems: Path) -> None:
    methods, sizes = ["bleed", *PEERS], (3, 5)
    tasks = [(stems, players, method) for method in methods for players in sizes]
    found = iter(on_all_cores(gains_db, tasks))
    tracks = [np.concatenate([next(found) for _ in sizes]) for _ in methods]
    rows = [[name, own.mean(), own.min()] for name, own in zip(methods, tracks, strict=True)]
    print_table("Bleed: SDR improvement, dB", ["method", "mean", "worst track"], rows)


def long_bleed(stems: Path, scratch: Path) -> None:
    """Eight channels. The peer holds everything in memory, and so gets 18 s only."""
    piece, path = render(stems, 8, seed=8)[0], scratch / "stage.wav"
    sf.write(path, piece, RATE, "PCM_24")
    rows = [["ILRMA", SECONDS, *process(sys.executable, __file__, path)]]
    for seconds in 60, 600:
        with sf.SoundFile(path, "w", RATE, 8, "PCM_24") as file:
            for start in range(0, seconds * RATE, len(piece)):
                file.write(piece[: seconds * RATE - start])
        rows.append(["bleed", seconds, *process(*separating(path, "bleed", scratch))])
    print_table("Eight channels at 48 kHz", ["method", "audio s", "time s", "MB"], rows)


if __name__ == "__main__":
    by_peer("ILRMA", sf.read(sys.argv[1])[0])

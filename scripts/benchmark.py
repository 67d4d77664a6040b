"""Measure quality, time and peak memory beside the peers, and print the manual's tables.

    python scripts/benchmark.py SCENES --quick      about a minute
    python scripts/benchmark.py SCENES              everything; about an hour
    python scripts/benchmark.py SCENES --only quality --peers

SCENES is a folder of scenes (see scenes.py), such as render_scenes.py and render_lived.py make.
Needs the `bench` extra. Speed is measured one thing at a time, and quality on all cores.
"""

import argparse
import platform
import tempfile
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import bench_speed as speed
from bench_conversations import conversations
from bench_datasets import live, live_pipe, manifest
from bench_field import field
from bench_lengths import lengths
from bench_mixdown import mixdowns
from bench_quality import FRAMES_MS, OURS, PEERS, quality
from bench_real import real
from bench_repairs import repairs
from bench_words import words
from scenes import Scene, find_scenes

from bss_cli.core.dsp.threads import usable_cores
from bss_cli.errors import UsageError, require_extra

PARTS = ("quality", "kernels", "folder", "files", "wide", "lengths", "high-rates", "manifest")
PARTS += ("field", "repairs", "conversations", "real", "words", "mixdown")
PARTS += ("bleed", "long-bleed", "live", "live-pipe")


def first_of_each_family(scenes: list[Scene], count: int) -> list[Scene]:
    seen: Counter[str] = Counter()
    chosen = []
    for scene in scenes:
        seen[scene.family] += 1
        if seen[scene.family] <= count:
            chosen.append(scene)
    return chosen


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("scenes", type=Path)
    parser.add_argument("--quick", action="store_true", help="one scene, and one run of each part")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="the parts to run")
    parser.add_argument("--each", type=int, default=10**6, help="scenes per family, for quality")
    parser.add_argument("--recipes", nargs="+", default=OURS, help="ours, for quality")
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS, help="for quality")
    parser.add_argument(
        "--frames", nargs="+", type=int, default=FRAMES_MS, help="the peers', in ms"
    )
    parser.add_argument("--stems", type=Path, help="a song's dry tracks, for the parts of `bleed`")
    parser.add_argument("--real", type=Path, help="recordings with RTTM files, for `real`")
    parser.add_argument("--whisper", help="a model as --model takes it, for `words` and `lengths`")
    parser.add_argument("--speech", type=Path, help="a folder of speech, for `high-rates`")
    args = parser.parse_args()
    try:
        require_extra("bench", "the benchmark", "pyroomacoustics", "ssspy", "pystoi")
    except UsageError as error:
        parser.error(str(error))

    every = find_scenes(args.scenes)
    scored, repeats, files = first_of_each_family(every, args.each), 3, 20
    # A folder without the renderer's groups serves every part with all its scenes.
    scenes = [scene for scene in every if scene.folder.parent.name == "still"] or every
    lively = [scene for scene in scored if scene.folder.parent.name == "field"] or scored
    still = [scene for scene in scored if scene in scenes]
    if args.quick:
        scenes = next(iter(speed.square_scenes(scenes).values()))
        still, repeats, files = scenes[:1], 1, 2
        args.peers, args.frames = [peer for peer in args.peers if "AuxIVA" in peer], [256, 512]
    methods = [(name, None) for name in args.recipes]
    methods += [(peer, frame) for peer in args.peers for frame in args.frames]

    versions = (f"{name} {version(name)}" for name in ("numpy", "pyroomacoustics", "ssspy"))
    print(f"{usable_cores()} cores, Python {platform.python_version()}, {', '.join(versions)}")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        parts = {
            "quality": lambda: quality(still, methods),
            "kernels": lambda: speed.kernels(scenes, repeats),
            "folder": lambda: speed.folder(scenes, files, repeats, scratch),
            "files": lambda: speed.single_files(scenes, repeats, scratch),
            "wide": lambda: speed.wide(scenes, scratch),
            "lengths": lambda: lengths(every, args.whisper, scratch),
            "field": lambda: field(lively, with_peer=bool(args.peers)),
            "live": lambda: live(lively),
            "live-pipe": lambda: live_pipe(scenes),
            "manifest": lambda: manifest(scenes, 1000, scratch),
            "mixdown": lambda: mixdowns(scored),
            "repairs": lambda: repairs(still),
            "conversations": lambda: conversations(scored),
        }
        if args.stems:
            from bench_bleed import bleed, long_bleed  # it needs the extra that was checked above

            parts["bleed"] = lambda: bleed(args.stems)
            parts["long-bleed"] = lambda: long_bleed(args.stems, scratch)
        if args.real:
            parts["real"] = lambda: real(args.real)
        if args.whisper:
            parts["words"] = lambda: words(scored, args.whisper)
        if args.speech:
            parts["high-rates"] = lambda: speed.high_rates(args.speech, repeats, scratch)
        if missing := set(args.only or ()) - set(parts):
            parser.error(f"the part {missing.pop()} needs its input; see --help")
        for part in args.only or (PARTS[:4] if args.quick else parts):
            parts[part]()


if __name__ == "__main__":
    main()

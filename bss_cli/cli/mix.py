"""`bss mix`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show
from bss_cli.core import limits
from bss_cli.errors import UsageError

if TYPE_CHECKING:
    from bss_cli.simulation.drawing import Range

_MOST_SCENES = 100_000


class Shape(StrEnum):
    """The shape of a simulated array."""

    line = "line"
    circle = "circle"


class Noise(StrEnum):
    """The kind of added noise."""

    white = "white"
    diffuse = "diffuse"


def mix(
    sources: Annotated[
        list[Path],
        Argument(
            metavar="SOURCE...",
            help="The dry mono recordings to mix, one per source. With --count, give one folder "
            "to draw them from.",
        ),
    ],
    responses: Annotated[
        list[Path] | None,
        Option(
            "--ir",
            metavar="FILE",
            help="A file with one source's impulse responses, one channel per microphone. Give it "
            "once per source. Without it, a room is simulated.",
        ),
    ] = None,
    out: Annotated[Path, opt.out_option("Write to this folder.")] = Path("mixed"),
    count: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=_MOST_SCENES,
            help="Build a data set of this many random scenes.",
        ),
    ] = None,
    talkers: Annotated[
        int | None,
        Option(
            "--sources",
            "-n",
            metavar="N",
            min=1,
            max=limits.SOURCES,
            help="With --count, put this many sources in each scene. Default: 2.",
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            metavar="S",
            min=0.1,
            help="Limit each mixture to this many seconds. Default: the length of the longest "
            "source, or 10 with --count.",
        ),
    ] = None,
    rate: Annotated[
        int | None,
        Option(
            metavar="HZ",
            min=1000,
            max=limits.RATE,
            help="Write the mixture at this sample rate. Default: the rate of the first source.",
        ),
    ] = None,
    room: Annotated[
        str, Option(metavar="XxYxZ", help="Set the size of the simulated room, in metres.")
    ] = "6x5x3",
    rt60: Annotated[
        str,
        Option(
            metavar="S",
            help="Set the room's reverberation time in seconds, or a range to draw it from, like "
            "0.2:0.6.",
        ),
    ] = "0.3",
    mics: Annotated[
        int | None,
        Option(
            metavar="M",
            min=1,
            max=limits.CHANNELS,
            help="Simulate this many microphones. Default: one per source.",
        ),
    ] = None,
    array: Annotated[
        Shape, Option(help="Arrange the simulated microphones in this shape.")
    ] = Shape.line,
    spacing: Annotated[
        str,
        Option(
            metavar="M",
            help="Set the distance between neighbouring microphones in metres, or a range to draw "
            "it from.",
        ),
    ] = "0.1",
    distance: Annotated[
        str,
        Option(
            metavar="M",
            help="Set the distance from the array to the sources in metres, or a range to draw it "
            "from.",
        ),
    ] = "1.2",
    angles: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Place the sources at these angles, in degrees from the array's axis, like "
            "50,120.",
        ),
    ] = None,
    snr: Annotated[
        str | None,
        Option(
            metavar="DB",
            help="Add noise at this signal-to-noise ratio in dB, or at one drawn from a range "
            "like 20:40.",
        ),
    ] = None,
    noise: Annotated[
        Noise,
        Option(
            help="Choose the noise that --snr adds. White noise is independent at each "
            "microphone, and diffuse noise arrives from all directions."
        ),
    ] = Noise.white,
    seed: Annotated[
        int,
        Option(metavar="N", min=0, help="Seed all random choices and the noise with this number."),
    ] = 0,
    keep_levels: Annotated[
        bool,
        Option(
            "--keep-levels",
            help="Keep the sources' own levels instead of making them equally loud.",
        ),
    ] = False,
    jobs: opt.Jobs = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a mixture that is already in the output folder.")
    ] = False,
) -> None:
    """Build a test mixture and its references from dry sources, or a data set of such mixtures.

    Each mixture is written as a scene: a folder with mix.wav, the references in refs/, and the
    settings in scene.json.

    \b
    Examples:
      bss mix a.wav b.wav --ir a-ir.wav --ir b-ir.wav -o scene
      bss mix a.wav b.wav --rt60 0.4 --spacing 0.05 --angles 50,120
      bss mix speech --count 20 --rt60 0.2:0.6 --snr 20:40 -o scenes
    """
    from dataclasses import replace

    import numpy as np

    from bss_cli.audio.reading import open_audio
    from bss_cli.batch.drawn_set import MANIFEST_NAME, write_data_set
    from bss_cli.cli.progress import showing_progress
    from bss_cli.core.dsp.threads import usable_cores
    from bss_cli.simulation import drawing
    from bss_cli.simulation.files import check_scene_folder
    from bss_cli.simulation.rooms import Room
    from bss_cli.simulation.scene import Scene, render

    is_folder = len(sources) == 1 and sources[0].is_dir()
    if is_folder != bool(count) or (talkers and not count):
        raise UsageError("--count and -n go with one folder of sources: bss mix speech --count 20.")
    listed = len(responses or ()) or (angles.count(",") + 1 if angles else 2)
    each = (talkers or listed) if count else len(sources)
    if responses and len(responses) != each:
        raise UsageError(f"{each} sources need {each} --ir files, not {len(responses)}.")
    if noise == Noise.diffuse and (responses or snr is None):
        raise UsageError("--noise diffuse needs --snr, and a simulated array in place of --ir.")
    ranges = {
        "rt60": _range("--rt60", rt60, 0.01, 10),
        "spacing": _range("--spacing", spacing, 0.001, 1000),
        "distance": _range("--distance", distance, 0.01, 1000),
    } | ({} if snr is None else {"snr_db": _range("--snr", snr, -100, 300)})
    x, y, z = _numbers("--room", room.lower(), "x", 3)
    scene = Scene(
        dry=tuple(sources),
        responses=tuple(responses or ()),
        room=Room((x, y, z), shape="circle" if array == Shape.circle else "line"),
        angles=tuple(_numbers("--angles", angles, ",", each)) if angles else (),
        microphones=mics or each,
        snr_db=None,
        is_diffuse=noise == Noise.diffuse,
        equalize=not keep_levels,
        seed=seed,
        rate=rate,
        seconds=seconds,
    )
    if not count:
        check_scene_folder(out, overwrite)
        spread = tuple(180 * (k + 0.6) / (each + 0.3) for k in range(each))
        scene = replace(scene, angles=scene.angles or spread)
        render(drawing.with_drawn_values(scene, ranges, seed), out)
        show(f"Wrote {out / 'mix.wav'} and {each} references in {out / 'refs'}")
        return

    found = drawing.talkers_in(sources[0], out, each, seconds or drawing.DRAWN_SECONDS)
    scene = replace(scene, rate=rate or open_audio(next(iter(found[0]))).rate)
    scenes = [
        drawing.with_drawn_sources(drawing.with_drawn_values(scene, ranges, own), found, each)
        for own in np.random.SeedSequence(seed).generate_state(count).tolist()
    ]
    with showing_progress(f"{count} scenes", False) as progress:
        write_data_set(scenes, out, overwrite, jobs or usable_cores(), progress)
    show(f"Wrote {count} scenes and {out / MANIFEST_NAME}")


def _range(option: str, text: str, least: float, most: float) -> "Range":
    from bss_cli.simulation.drawing import Range

    try:
        first, last = map(float, text.split(":") if ":" in text else [text, text])
        if least <= first <= last <= most:
            return Range(first, last)
    except ValueError:
        pass
    raise UsageError(
        f"{option} {text}: give a number from {least:g} to {most:g}, or a range like LOW:HIGH."
    )


def _numbers(option: str, text: str, separator: str, count: int) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(abs(number) < 1000 for number in numbers):
        raise UsageError(f"{option} {text}: give {count} numbers with '{separator}' between them.")
    return numbers

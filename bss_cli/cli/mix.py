"""`bss mix`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bss_cli.cli.messages import show
from bss_cli.cli.options import out_option
from bss_cli.core import limits
from bss_cli.errors import BssError, UsageError


def mix(
    sources: Annotated[
        list[Path], Argument(metavar="SOURCE...", help="Dry mono recordings, one per source.")
    ],
    responses: Annotated[
        list[Path] | None,
        Option(
            "--ir",
            metavar="FILE",
            help="A source's impulse responses, one channel per microphone (once per source). "
            "Without it, a room is simulated.",
        ),
    ] = None,
    out: Annotated[Path, out_option("Where to write.")] = Path("mixed"),
    room: Annotated[str, Option(metavar="XxYxZ", help="Simulated room, in metres.")] = "6x5x3",
    rt60: Annotated[
        float, Option(metavar="S", min=0.01, max=10, help="Its reverberation time.")
    ] = 0.3,
    mics: Annotated[
        int | None,
        Option(
            metavar="M", min=1, max=limits.CHANNELS, help="Microphones. Default: one per source."
        ),
    ] = None,
    spacing: Annotated[
        float, Option(metavar="M", min=0.001, help="Microphone spacing, in metres.")
    ] = 0.1,
    distance: Annotated[
        float, Option(metavar="M", min=0.01, help="Source distance, in metres.")
    ] = 1.2,
    angles: Annotated[
        str | None, Option(metavar="LIST", help="Degrees from the array's axis, like 50,120.")
    ] = None,
    snr: Annotated[
        float | None, Option(metavar="DB", min=-100, max=300, help="Add white noise at this SNR.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The noise's random seed.")] = 0,
    keep_levels: Annotated[
        bool, Option("--keep-levels", help="Do not make the sources equally loud.")
    ] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier mixture.")] = False,
) -> None:
    """Build a mixture and its references from dry sources.

    Writes mix.wav and refs/image1.wav, ... at the first source's sample rate.

    \b
    Examples:
      bss mix a.wav b.wav --ir a-ir.wav --ir b-ir.wav -o scene
      bss mix a.wav b.wav --rt60 0.4 --spacing 0.05 --angles 50,120
    """
    from bss_cli.simulation import mixing
    from bss_cli.simulation.files import check_scene_folder, read_dry, read_responses, write_scene
    from bss_cli.simulation.rooms import Room, simulate

    count = len(sources)
    if responses and len(responses) != count:
        raise UsageError(f"{count} sources need {count} --ir files, not {len(responses)}.")
    check_scene_folder(out, overwrite)
    dry, rate = read_dry(sources)
    try:
        if responses:
            paths = read_responses(responses, rate)
        else:
            spread = [180 * (k + 0.6) / (count + 0.3) for k in range(count)]
            directions = _numbers("--angles", angles, ",", count) if angles else spread
            x, y, z = _numbers("--room", room.lower(), "x", 3)
            shoebox = Room((x, y, z), rt60, spacing, distance)
            paths = simulate(shoebox, directions, mics or count, rate)
        write_scene(out, *mixing.mix(dry, paths, not keep_levels, snr, seed), rate)
    except MemoryError:
        raise BssError(
            "out of memory. Use shorter sources, fewer microphones or a lower --rt60."
        ) from None
    show(f"Wrote {out / 'mix.wav'} and {count} references in {out / 'refs'}")


def _numbers(option: str, text: str, separator: str, count: int) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(abs(number) < 1000 for number in numbers):
        raise UsageError(f"{option} {text}: give {count} numbers with '{separator}' between them.")
    return numbers

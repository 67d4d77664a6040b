"""`bss live`."""

import errno
import os
import stat
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer
from typer import Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import note_approximate, tell, warn
from bss_cli.errors import UsageError
from bss_cli.recipe.bundled import LIVE_DEFAULT

if TYPE_CHECKING:
    from bss_cli.audio.streams import Stream
    from bss_cli.core.dsp import Array
    from bss_cli.live.separator import LiveSeparator

_BLOCK_SECONDS, _FILE_BLOCK_SECONDS = 0.032, 0.25


def live(
    raw: opt.Raw = None,
    sources: Annotated[
        int | None,
        Option(
            "--sources",
            "-n",
            metavar="N",
            min=1,
            help="Separate this many sources. Default: one per channel.",
        ),
    ] = None,
    filters: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Apply these stored filters, as `bss apply` does, instead of learning filters "
            "from the stream.",
        ),
    ] = None,
    config: opt.Config = LIVE_DEFAULT,
    overrides: opt.Overrides = None,
    memory: Annotated[
        float,
        Option(
            metavar="SECONDS",
            help="Learn the filters from this many seconds of the most recent sound.",
        ),
    ] = 10,
    quiet: opt.Quiet = False,
) -> None:
    """Separate an audio stream as it arrives, from standard input to standard output.

    The input and the output are WAV streams, or samples without a header if --raw is given. The
    output has the same sample format as the input.

    \b
    Examples:
      arecord -c 2 -r 16000 -f S16_LE | bss live | aplay
      bss live --raw f32le,48000,4 -n 2 < array.raw > sources.raw
      bss live --filters separated/take1 < take2.wav > sources.wav
    """
    from bss_cli.audio.streams import raw_stream, wav_stream
    from bss_cli.batch.log import show_log
    from bss_cli.live.separator import LiveSeparator
    from bss_cli.recipe.loading import load_recipe
    from bss_cli.result.filter_files import read_filters

    if sys.stdin is None or sys.stdin.isatty() or sys.stdout.isatty():
        raise UsageError("live needs a pipe or a file at each end: arecord … | bss live | aplay.")
    recipe, fixed = load_recipe(config, overrides or ()), read_filters(filters) if filters else None
    source = sys.stdin.buffer
    if not (stream := raw_stream(raw) if raw else wav_stream(source)):
        return
    is_file = _is_file(source)
    separator = LiveSeparator(
        stream.rate,
        stream.channels,
        recipe,
        sources=sources,
        filters=fixed,
        memory_seconds=memory,
        wait=is_file,
    )
    show_log(not quiet)
    if not quiet:
        late = separator.delay / stream.rate + _BLOCK_SECONDS
        tell(f"{stream.channels} channels into {separator.sources}, {late:.2f} s later.")
        if fixed and not fixed.exact:
            note_approximate(filters)
    size = max(1, round((_FILE_BLOCK_SECONDS if is_file else _BLOCK_SECONDS) * stream.rate))
    # Open the descriptor directly, because our `sys.stdout` ignores a broken pipe.
    with separator, open(sys.stdout.fileno(), "wb", 0, closefd=False) as sink:
        coding = replace(stream, channels=separator.sources)
        try:
            was_interrupted = _pump(stream.blocks(source, size), separator, sink, coding, not raw)
        except OSError as error:
            # Windows reports a broken pipe as EINVAL.
            if error.errno not in (errno.EPIPE, errno.EINVAL):
                raise
            return
    if was_interrupted:
        raise typer.Exit(130)


def _is_file(stream: BinaryIO) -> bool:
    """Whether the stream is a regular file. (On Windows even pipes claim to be `seekable`.)"""
    return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)


def _pump(
    blocks: Iterable["Array"],
    separator: "LiveSeparator",
    sink: BinaryIO,
    coding: "Stream",
    is_wav: bool,
) -> bool:
    """Separate the blocks into `sink` until the input ends or the user presses Ctrl-C.

    Return whether it was interrupted. Either way, a new WAV file gets the correct length in its
    header.
    """
    written, told, has_clipped, was_interrupted = 0, 0, False, False

    def write(data: bytes) -> None:
        while data:
            data = data[sink.write(data) :]

    def play(block: "Array") -> None:
        nonlocal written, told, has_clipped
        write(coding.encoded(block))
        for notice in separator.warnings[told:]:
            warn(notice.message)
        written, told = written + len(block), len(separator.warnings)
        if not (coding.is_float or has_clipped) and abs(block).max(initial=0) > 1.01:
            has_clipped = True
            warn("the output clips. Lower the input's level, or use float samples.")

    is_new_file = _is_file(sink) and not sink.tell()
    write(coding.wav_header() if is_wav else b"")
    try:
        for block in blocks:
            play(separator.process(block))
    except KeyboardInterrupt:
        was_interrupted = True
    play(separator.finish())
    if is_wav and is_new_file and written != coding.length:
        sink.seek(0)
        write(replace(coding, length=written).wav_header())
    return was_interrupted

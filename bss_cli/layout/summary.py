"""Summarises a layout in one sentence, shown above the printed table and on the HTML page."""

from bss_cli.core.text import clock, counted
from bss_cli.layout.records import Layout, times_of
from bss_cli.mend.repair import first_few


def summarize(layout: Layout) -> str:
    """For example: 2 microphones in one room, 1 remote guest, music from 0:00 to 0:10."""
    sizes = [len(room) for room in layout.rooms if len(room) > 1]
    parts = [
        f"{size} microphones in {'another' if k else 'one'} room" for k, size in enumerate(sizes)
    ]
    if lines := len(layout.rooms) - len(sizes):
        alone = f"{lines} microphones in separate rooms" if lines > 1 else "1 microphone"
        parts.append(counted(lines, "remote guest") if sizes else alone)
    if music := layout.with_role("music"):
        parts.append(f"{counted(len(music), 'channel')} of music")
    if left_out := len(layout.channels) - sum(map(len, layout.rooms)) - len(music):
        parts.append(f"{counted(left_out, 'channel')} left out")
    for kind, name in ("tone", "a test tone"), ("music", "music"):
        spans = times_of([one for one in layout.spans if one.kind == kind]).round()
        if len(spans):
            parts.append(
                f"{name} {first_few([f'from {clock(a)} to {clock(b)}' for a, b in spans])}"
            )
    return f"{', '.join(parts)}."

"""Templates -> a page on disk."""

import re
from functools import reduce
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bss_cli.audio.writing import SOFTWARE
from bss_cli.core.text import clock
from bss_cli.result.folder import write_whole

_TEMPLATES = Environment(
    loader=PackageLoader("bss_cli.exports.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["cell"] = lambda value, form: "–" if value is None else format(value, form)
_TEMPLATES.filters["clock"] = clock
_CLOCK = r"(?<![\w/:])\d+(?::\d\d){1,2}\b"
_SECONDS = r"(?<=from )\d+\.\d+(?= to )|(?:(?<=at )|(?<=about ))\d+\.\d+(?= s)"
_TIME = re.compile(f"({_CLOCK}|{_SECONDS})")


def with_times(text: str) -> list[tuple[str, float | None]]:
    """A warning in parts, with the seconds of those that are a time in the recording."""
    return [
        (part, reduce(lambda a, b: 60 * a + b, map(float, part.split(":"))) if k % 2 else None)
        for k, part in enumerate(_TIME.split(text))
    ]


_TEMPLATES.filters["with_times"] = with_times


def write_page(path: Path, template: str, **content: object) -> None:
    """Render a template; all text in `content` is escaped."""
    write_whole(path, _TEMPLATES.get_template(template).render(generator=SOFTWARE, **content))

"""Rendering Jinja templates to HTML files."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bss_cli.audio.writing import SOFTWARE
from bss_cli.core.text import clock, with_times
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
_TEMPLATES.filters["with_times"] = with_times


def write_page(path: Path, template: str, **content: object) -> None:
    """Render a template; all text in `content` is escaped."""
    write_whole(path, _TEMPLATES.get_template(template).render(generator=SOFTWARE, **content))

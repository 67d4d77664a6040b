"""Templates -> a page on disk."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bss_cli.audio.writing import SOFTWARE
from bss_cli.outputs.folder import write_whole

_TEMPLATES = Environment(
    loader=PackageLoader("bss_cli.outputs.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["cell"] = lambda value, form: "–" if value is None else format(value, form)


def _clock(seconds: float) -> str:
    """As m:ss, or h:mm:ss."""
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


_TEMPLATES.filters["clock"] = _clock


def write_page(path: Path, template: str, **content: object) -> None:
    """Render a template; all text in `content` is escaped."""
    write_whole(path, _TEMPLATES.get_template(template).render(generator=SOFTWARE, **content))

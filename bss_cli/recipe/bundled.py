"""The recipes that ship with the package."""

from pathlib import Path

from bss_cli.errors import RecipeError
from bss_cli.recipe.spelling import canonical, suggestion

DEFAULT = "adaptive"
LIVE_DEFAULT = "auto"
"""The default recipe of `bss live`, which needs fixed filters and a constant number of outputs."""


def bundled() -> dict[str, Path]:
    """The recipe files by name."""
    package = Path(__file__).parents[1]
    # The wheel carries configs/ inside the package; a checkout has it at the top.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda p: p.stem)}


def find_bundled(name: str) -> Path:
    """A bundled recipe by its name, with or without `.yaml`."""
    recipes = bundled()
    wanted = canonical(name.removesuffix(".yaml").removesuffix(".yml"))
    if wanted not in recipes:
        raise RecipeError(f"{name}: no such file or bundled recipe. {suggestion(wanted, recipes)}")
    return recipes[wanted]


def summary(path: Path) -> str:
    """A bundled recipe's first comment line."""
    return path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")

"""Loads a recipe, applies `--set` overrides, and turns validation errors into plain messages."""

import os
import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bss_cli.core import limits
from bss_cli.core.settings import Method, Section
from bss_cli.core.text import read_text
from bss_cli.errors import RecipeError
from bss_cli.recipe.bundled import DEFAULT, find_bundled
from bss_cli.recipe.model import STAGES, Recipe, default_method
from bss_cli.recipe.spelling import respell, suggestion
from bss_cli.recipe.text import parse

RecipeLike = Recipe | Mapping[str, Any] | str | os.PathLike[str]


def load_recipe(recipe: RecipeLike = DEFAULT, overrides: Iterable[str] = ()) -> Recipe:
    """A recipe from a YAML file, a bundled name or a mapping.

    `overrides` are `key.path=value` strings, as `--set` takes them.
    """
    if isinstance(recipe, Recipe):
        origin, data = "recipe", recipe.as_given()
    elif isinstance(recipe, Mapping):
        origin, data = "recipe", deepcopy(dict(recipe))
    else:
        origin = os.fspath(recipe)
        if os.path.exists(origin) and not os.path.isdir(origin):
            text = read_text(Path(origin), limits.RECIPE_BYTES, "YAML", RecipeError)
        else:
            text = find_bundled(origin).read_text("utf-8")
        data = parse(text, origin)
    if not isinstance(data, dict | None):
        raise RecipeError(
            f"{origin}: a recipe is a mapping such as `ica: fastica-ml`. "
            "`bss recipes gl3lo` prints one to start from."
        )
    data, overrides = data or {}, list(overrides)
    for override in overrides:
        _override(data, override)
    try:
        return Recipe.model_validate(data)
    except ValidationError as error:
        origin += " with --set" if overrides else ""
        raise RecipeError(f"{origin}: {_explain(error.errors(), data)}") from None


def load_for_array(recipe: str, overrides: tuple[str, ...], positions: str) -> Recipe:
    """Load a recipe, and give it a manifest's microphone `positions` if its methods need them."""
    if positions:
        placed = load_recipe(recipe, [f"array.positions_m={positions}", *overrides])
        if placed.needs_positions:
            return placed
    return load_recipe(recipe, overrides)


def _override(data: dict[str, Any], override: str) -> None:
    path, equals, text = override.partition("=")
    keys = path.strip().split(".")
    if not equals or not all(keys):
        raise RecipeError(f"--set {override}: write it as key.path=value, like stft.frame_ms=512.")
    value = parse(text, f"--set {path}")
    *parents, last = keys
    section = data
    for key in parents:
        if not isinstance(section.get(key), dict):
            named = key in STAGES and isinstance(section.get(key), str)
            section[key] = {"method": section[key]} if named else {}
        section = section[key]
    if parents == ["stft"] and last in ("frame", "frame_ms"):
        section.pop("frame" if last == "frame_ms" else "frame_ms", None)
    if last == "method" and len(parents) == 1 and parents[0] in STAGES:
        # Each method has its own settings, so changing the method discards the old settings.
        methods = STAGES[parents[0]]
        before = section.get("method", default_method(parents[0]))
        if respell(str(value), methods.names()) != respell(str(before), methods.names()):
            section.clear()
    section[last] = value


def section_model(key: str) -> type[Section] | None:
    """The Pydantic model of a top-level recipe key, or None if the key holds a plain value."""
    annotation = Recipe.model_fields[key].annotation
    kinds = (kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type))
    return next((kind for kind in kinds if issubclass(kind, Section)), None)


def _model_at(keys: list[str], data: dict[str, Any]) -> type[Section]:
    """The Pydantic model of the section that contains the last key of the path `keys`."""
    if len(keys) < 2:
        return Recipe
    if keys[0] in STAGES:
        name = str(data[keys[0]].get("method", default_method(keys[0])))
        method: Method = STAGES[keys[0]][respell(name, STAGES[keys[0]].names())]
        return method.settings
    return section_model(keys[0]) or Recipe


def _explain(errors: list[ErrorDetails], data: dict[str, Any]) -> str:
    """Turn Pydantic's errors into one message about the first invalid key.

    A key with a union type has one error for each alternative, and these are combined.
    """
    first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    # Keep two parts of the error's location, because recipe keys nest only two deep. Any further
    # parts name the alternatives of a union type.
    keys = [str(key) for key in first["loc"][:2]]
    name = ".".join(keys)
    if first["type"] in ("extra_forbidden", "invalid_key"):
        return f"unknown key '{name}'. {suggestion(keys[-1], _model_at(keys, data).model_fields)}"
    if first["type"] == "value_error":
        problem = str(first["ctx"]["error"]).rstrip(".") + "."
        return f"{name}: {problem}" if name else problem
    if first["type"] == "missing":
        return f"the key '{name}' is missing. Add it."
    if first["type"] == "model_type":
        allowed = ", ".join((section_model(keys[0]) or Recipe).model_fields)
        return f"{name}: expected a mapping, not {first['input']!r}. Its keys: {allowed}."
    if keys[-1] == "positions_m":
        return f"{name}: expected a list of metres, like [0, 0.04] or [[0, 0], [0.04, 0]]."
    same_key = [error for error in errors if error["loc"][:2] == first["loc"][:2]]
    rules = [
        error["msg"].removeprefix("Input should be ").split(", unable")[0] for error in same_key
    ]
    message = f"{name}: {first['input']!r} is not allowed. It should be {' or '.join(rules)}."
    choices = [word for rule in rules for word in re.findall(r"'([^']+)'", rule)]
    if choices and isinstance(first["input"], str):
        message += " " + suggestion(first["input"], choices).partition("Allowed")[0]
    return message.strip()

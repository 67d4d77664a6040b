"""Rewrite the reference in docs/recipe-keys.md from the recipe's models.

python scripts/recipe_reference.py
"""

import json
from pathlib import Path
from typing import Any

from bss_cli.core.settings import Section
from bss_cli.recipe.loading import section_model
from bss_cli.recipe.model import STAGES, Recipe
from bss_cli.recipe.schema import model_schema

PAGE = Path(__file__).parents[1] / "docs" / "recipe-keys.md"
MARK = "<!-- Written by scripts/recipe_reference.py from here on. -->\n"


def allowed(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(filter(None, map(allowed, schema["anyOf"]))))
    if words := schema.get("enum") or ([schema["const"]] if "const" in schema else []):
        return ", ".join(f"`{word}`" for word in words)
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤"}
    bounds = [f"{sign} {schema[key]:g}" for key, sign in signs.items() if key in schema]
    return ", ".join(bounds) or {"boolean": "true, false", "array": "a list", "string": "text"}.get(
        schema["type"], ""
    )


def section(title: str, model: type[Section]) -> str:
    properties = model_schema(model)["properties"]
    rows = [
        f"| `{key}` | {'' if field.is_required() else json.dumps(field.default).strip(chr(34))} "
        f"| {allowed(properties[key])} | {field.description} |"
        for key, field in model.model_fields.items()
        if field.description
    ]
    table = ["", "| key | default | allowed | meaning |", "| --- | --- | --- | --- |", *rows]
    summary = "These keys are at the top level of a recipe." if model is Recipe else model.__doc__
    return "\n".join(["", f"## {title}", "", summary, *(table if rows else []), ""])


def page() -> str:
    sections = [section("General", Recipe)]
    for key in Recipe.model_fields:
        if key in STAGES:
            sections += [section(f"{key}: {name}", m.settings) for name, m in STAGES[key].items()]
        elif model := section_model(key):
            sections.append(section(key, model))
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "".join(sections)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

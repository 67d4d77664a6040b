"""The recipe as JSON Schema, for editors."""

from typing import Any

from bss_cli.core.settings import Section
from bss_cli.recipe.loading import section_model
from bss_cli.recipe.model import STAGES, Recipe, default_method

Schema = dict[str, Any]

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "multiple_of": "multipleOf"}


def json_schema() -> Schema:
    """A schema that accepts the short forms too: a method's name alone, and `refine: true`."""
    schema = model_schema(Recipe)
    schema.pop("$defs", None)
    for key in Recipe.model_fields:
        if key in STAGES:
            schema["properties"][key] = _stage_schema(key)
        elif model := section_model(key):
            switch = [{"enum": [True, False, "none"]}] if key in ("refine", "polish") else []
            forms = [model_schema(model), *switch, {"type": "null"}]
            schema["properties"][key] = {"description": model.__doc__, "anyOf": forms}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def model_schema(model: type[Section]) -> Schema:
    """The JSON Schema of one section of a recipe."""
    schema: Schema = _standard_bounds(model.model_json_schema())
    return schema


def _standard_bounds(node: Any) -> Any:
    """Rename bounds such as `ge` to JSON Schema's keywords, such as `minimum`.

    Pydantic leaves its own names in the schema when a bound follows a validator.
    """
    if isinstance(node, dict):
        return {_BOUNDS.get(key, key): _standard_bounds(value) for key, value in node.items()}
    return [_standard_bounds(item) for item in node] if isinstance(node, list) else node


def _inlined(node: Any, definitions: Schema) -> Any:
    """Replace each `$ref` with its definition.

    A method's schema is embedded in the recipe's schema. There its `$ref`s would break, because
    they are resolved from the root, which lacks the method's `$defs`.
    """
    if isinstance(node, dict) and "$ref" in node:
        name, others = node["$ref"].rpartition("/")[2], dict(definitions)
        own = {key: value for key, value in node.items() if key != "$ref"}
        return _inlined(others.pop(name, {}) | own, others)
    if isinstance(node, dict):
        return {key: _inlined(value, definitions) for key, value in node.items()}
    return [_inlined(item, definitions) for item in node] if isinstance(node, list) else node


def _stage_schema(stage: str) -> Schema:
    forms: list[Schema] = []
    for name, method in STAGES[stage].items():
        mapping: Schema = model_schema(method.settings) | {"title": name}
        mapping = _inlined(mapping, mapping.pop("$defs", {}))
        mapping["properties"]["method"] = {"const": name}
        if name != default_method(stage):
            mapping["required"] = ["method"]
        forms += [{"const": name, "description": method.settings.__doc__ or name}, mapping]
    return {"default": default_method(stage), "anyOf": [*forms, {"type": "null"}]}

"""Parses a recipe's YAML text into plain data, with a safe loader and limits on size and depth."""

import re
from typing import Any

import yaml

from bss_cli.core import limits
from bss_cli.errors import RecipeError


class _Loader(yaml.SafeLoader):
    """Reads decimal numbers as YAML 1.2 does: `1e-3` is a float, and `010` is ten, not eight."""


def _number(loader: _Loader, node: yaml.ScalarNode) -> object:
    for kind in (int, float):
        try:
            return kind(node.value)
        except ValueError:
            continue
    # Leave other YAML 1.1 numbers, such as `1:30`, as strings, so that validation reports them.
    return node.value


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?$"),
    "-+.0123456789",
)
_Loader.add_constructor("tag:yaml.org,2002:int", _number)
_Loader.add_constructor("tag:yaml.org,2002:float", _number)


def parse(text: str, origin: str) -> Any:
    """Parse YAML text. `origin` is the file or option that error messages name."""
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    # A tab at the end of a line or before a comment is harmless, but PyYAML refuses it.
    text = re.sub(r"(?m)(?<![ \t])[ \t]++(?=#|\r?$)", lambda blank: " " * len(blank[0]), text)
    for number, line in enumerate(text.splitlines(), start=1):
        if "\t" in line.partition("#")[0]:
            raise RecipeError(f"{origin}, line {number}: a tab. YAML needs spaces instead.")
    try:
        _check_nesting(text, origin)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check_tree(root, origin)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = ", ".join(filter(None, [error.context, error.problem]))
        raise RecipeError(f"{origin}{where}: not valid YAML: {problem}.") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:
        # PyYAML raises built-in exceptions for an invalid date or a value with the wrong tag.
        problem = str(error).splitlines()[0] if str(error) else "a bad value"
        raise RecipeError(f"{origin}: not valid YAML: {problem}. Save it as plain text.") from None


def _too_deep(origin: str) -> RecipeError:
    return RecipeError(
        f"{origin}: nested deeper than the limit of {limits.RECIPE_DEPTH} levels. "
        "See `bss recipes gl3lo` for a recipe's shape."
    )


def _check_nesting(text: str, origin: str) -> None:
    """Check the nesting depth on YAML's event stream, before the recursive loader can overflow."""
    depth = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.RECIPE_DEPTH:
            raise _too_deep(origin)


def _check_tree(root: yaml.Node, origin: str) -> None:
    """Refuse repeated keys, and aliases that expand without bound."""
    waiting = [(root, 0)]
    for _ in range(limits.RECIPE_VALUES):
        if not waiting:
            return
        node, depth = waiting.pop()
        if depth > limits.RECIPE_DEPTH:
            raise _too_deep(origin)
        if isinstance(node, yaml.SequenceNode):
            waiting += [(item, depth + 1) for item in node.value]
        elif isinstance(node, yaml.MappingNode):
            _check_keys([key for key, _ in node.value], origin)
            waiting += [(item, depth + 1) for pair in node.value for item in pair]
    raise RecipeError(
        f"{origin}: more than the limit of {limits.RECIPE_VALUES} values. Remove the excess."
    )


def _check_keys(keys: list[yaml.Node], origin: str) -> None:
    lines: dict[str, int] = {}
    for key in keys:
        if isinstance(key, yaml.ScalarNode):
            if key.value in lines:
                raise RecipeError(
                    f"{origin}, line {key.start_mark.line + 1}: the key '{key.value}' is repeated "
                    f"(first on line {lines[key.value]}). Keep one of them."
                )
            lines[key.value] = key.start_mark.line + 1

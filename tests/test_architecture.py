import ast
from collections import Counter

import pytest

import bss_cli
from tests.conftest import ROOT

LAYERS = [
    "__main__",
    "cli",
    "experiment",
    "batch live",
    "api",
    "revisions scoring",
    "exports",
    "mixdowns result",
    "pipeline",
    "tracks",
    "plan",
    "engines",
    "scene",
    "layout",
    "mend",
    "recipe",
    "evaluation simulation words",
    "methods audio",
    "core",
    "errors __version__",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
PACKAGE = ROOT / "bss_cli"
# The top __init__ is the public face of all layers.
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down():
    upwards = [
        (path.name, name[1])
        for path in MODULES
        for name in imports(path)
        if name[0] == "bss_cli" and name[1] != layer_of(path)
        if DEPTH[name[1]] <= DEPTH[layer_of(path)]
    ]
    assert upwards == []


@pytest.mark.parametrize(
    ("library", "layers"),
    [
        ("typer", {"cli"}),
        ("rich", {"cli"}),
        ("soundfile", {"audio", "exports"}),
        ("matplotlib", {"exports"}),
        ("numba", {"core"}),
    ],
)
def test_libraries_stay_in_their_layers(library, layers):
    assert {
        layer_of(p) for p in MODULES if any(name[0] == library for name in imports(p))
    } == layers


def test_only_the_command_line_prints():
    assert {layer_of(path) for path in MODULES if " print(" in path.read_text("utf-8")} == {"cli"}


def test_no_folder_hides_a_public_function():
    assert not {layer_of(path) for path in MODULES} & set(bss_cli.__all__)


def test_no_folder_has_more_modules_than_a_reader_can_take_in():
    assert max(Counter(path.parent for path in MODULES if path.stem != "__init__").values()) <= 20

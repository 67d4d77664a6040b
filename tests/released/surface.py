"""The names, options and keys that the manual documents, as a flat list of facts.

`documented.txt` holds that list for the last release. To bring it up to date:

    python -m tests.released.surface > tests/released/documented.txt
"""

import contextlib
import csv
import hashlib
import inspect
import json
import re
import tempfile
from pathlib import Path

import typer

import bss_cli
from bss_cli.cli.app import app
from bss_cli.cli.options import Export, Format
from bss_cli.recipe.bundled import bundled
from bss_cli.recipe.model import STAGES
from tests import synthetic
from tests.broadcast import as_bwf
from tests.conftest import ROOT, Workspace

CONSTRUCTORS = ("Aligner", "Estimate", "Filters", "Ica", "LiveSeparator", "Turn")


def leaves(value, path):
    """Each (dotted path, value) of nested mappings; the items of a list share one path."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, f"{path}.{key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for item in value:
            yield from leaves(item, f"{path}[]")
    else:
        yield path, value


def commands():
    root = typer.main.get_command(app)
    for name, command in {"bss": root, **root.commands}.items():
        for position, parameter in enumerate(command.params):
            if parameter.param_type_name == "argument":
                yield f"argument {name} {position} takes {parameter.nargs}"
                continue
            kind = (
                "switch" if parameter.is_flag else "repeatable" if parameter.multiple else "value"
            )
            for flag in parameter.opts:
                yield f"flag {name} {flag} {kind} default {parameter.default}"
        required = [parameter.opts[0] for parameter in command.params if parameter.required]
        yield f"command {name} requires {required}"
    yield from (f"choice {kind.__name__} {word}" for kind in (Format, Export) for word in kind)


def recipes():
    def defaults(label, recipe, *keys):
        resolved = bss_cli.load_recipe(recipe).model_dump(mode="json", warnings=False)
        for path, value in leaves({key: resolved[key] for key in keys or resolved}, label):
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            yield f"recipe {path} = {float(value) if is_number else value}"

    placed = {"array": {"positions_m": [0, 0.04]}}
    yield from defaults("defaults", placed | {"refine": True, "polish": True})
    for stage, methods in STAGES.items():
        for name in methods:
            yield from defaults(name, placed | {stage: name}, stage)
    yield from (f"bundled {name}" for name in bundled())


def api():
    for name in bss_cli.__all__:
        value = getattr(bss_cli, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            yield from (f"api {name} is a {base.__name__}" for base in value.__mro__)
        elif inspect.isfunction(value) or name in CONSTRUCTORS:
            parameters = list(inspect.signature(value).parameters.values())
            for position, one in enumerate(parameters):
                where = "by keyword" if one.kind is one.KEYWORD_ONLY else f"at {position}"
                default = "" if one.default is one.empty else f" = {one.default!r}"
                yield f"api {name} takes {one.name} {where}{default}"
            yield f"api {name} requires {[p.name for p in parameters if p.default is p.empty]}"
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    yield from (fact for fact in attributes() if re.search(rf"[`.]{fact.split()[-1]}\b", manual))


def attributes():
    result = bss_cli.separate(synthetic.mixed(synthetic.images())[:8000], 8000, "gl1")
    filters, live = bss_cli.Filters(result.filters, 8000), bss_cli.LiveSeparator(8000, 2)
    for value in (result, result.warnings[0], filters, live):
        names = (name for name in dir(value) if not name.startswith("_"))
        yield from (f"api {type(value).__name__} has {name}" for name in names)
    own = set(dir(result.recipe)) - set(dir(type(result.recipe).__base__))
    yield from (f"api Recipe has {name}" for name in own if not name.startswith("_"))


def outputs(bss):
    """The keys of all JSON, the summary's columns and the files, from runs in an empty folder."""
    bss.scene()
    bss.write("batch/short.wav", synthetic.mixed(synthetic.images())[:8000])
    extras = ["--refs", "refs", "--export", "npz", "--export", "text"]
    talk = bss.write("talk.wav", synthetic.mixed(synthetic.conversation(microphones=3, close=True)))
    as_bwf(talk, 8000, ("Anna", "Ben", "Cem"), "25/1")
    exports = [word for kind in ("labels", "reaper", "otio", "mix") for word in ("--export", kind)]
    newer = ["--images", *(f"--export={kind}" for kind in ("mp3", "textgrid", "eaf", "csv"))]
    positions = "array.positions_m=[0, 0.04]"
    runs = {
        "separate": ["separate", "mix.wav", "-c", "auto", "--set", positions, *extras],
        "batch": ["separate", "batch", "-c", "gl1"],
        "eval": ["eval", "separated/mix", "--refs", "refs"],
        "apply": ["apply", "separated/mix", "mix.wav", "-o", "applied"],
        "compare": ["compare", "mix.wav", "-c", "gl1", "-c", "gl3"],
        "conversation": ["separate", "talk.wav", "-c", "adaptive", "-o", "talks", *exports],
        "bleed": ["separate", "talk.wav", "-c", "bleed", "-o", "clean"],
        "revise": ["revise", "talks/talk", "--merge", "1,2", "--drop", "3", "--name", "1=Both"],
        "published": ["separate", "talk.wav", "-c", "adaptive", "-o", "episodes", *newer],
        "experiment": [
            "compare",
            "mix.wav",
            "--refs=refs",
            "-c",
            "gl1",
            "--vary=ica=fastica,auxiva",
        ],
        "cut": ["revise", "talks/talk", "--cut", "1-2", "--share", "-o", "shared"],
        "turns": ["eval", "talks/talk", "--turns", "talks/talk/turns.rttm"],
    }
    for label, arguments in runs.items():
        for path, value in leaves(bss.json(*arguments)[0], label):
            if path.endswith(".seconds.compile"):  # only a process's first run has it
                continue
            if not any(f".{key}." in path for key in ("recipe", "files", "checksums", "plan")):
                kind = "number" if type(value) in (int, float) else type(value).__name__
                yield f"key {path}" + ("" if value is None else f" {kind}")
    yield from (f"file {path.name}" for path in Path("separated/mix").iterdir())
    for folder in "talks/talk", "talks/talk-revised", "episodes/talk":
        yield from (f"file {folder}/{path.name}" for path in Path(folder).iterdir())
    bss("eval", "separated/mix", "--refs", "refs", "--table", "scores.csv")
    for label, table in ("summary", "separated/summary.csv"), ("scores", "scores.csv"):
        header = next(csv.reader(Path(table).read_text("utf-8-sig").splitlines()))
        yield from (f"{label} column {position} {name}" for position, name in enumerate(header))


def reruns(bss):
    """A rerun knows a finished result by its request, so no release may word that differently."""
    bss.scene("short", synthetic.images(seconds=2))
    # The input's digest varies with its header, and the oracle's recipe includes the references'.
    for name in bundled().keys() - {"oracle"}:
        recipe = "-c", name, *(f"--set={key}" for key in synthetic.array_for(name))
        request = bss.json("separate", "short/mix.wav", *recipe, "-o", name)[0]["request"]
        del request["input"]
        yield f"request {name} {json.dumps(request, sort_keys=True)}"


def stored_results():
    for path in sorted(ROOT.glob("tests/files/format*/**/*.*")):
        digest = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        yield f"stored {path.relative_to(ROOT).as_posix()} {digest}"


def surface(bss):
    return {*commands(), *recipes(), *api(), *outputs(bss), *reruns(bss), *stored_results()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print("\n".join(sorted(surface(Workspace()))))

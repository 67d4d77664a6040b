"""`bss recipes`."""

import json
from typing import Annotated

from typer import Argument, Option

from bss_cli.cli.messages import show, warn
from bss_cli.cli.options import complete_recipe
from bss_cli.recipe.bundled import bundled, find_bundled, summary


def recipes(
    name: Annotated[
        str | None,
        Argument(
            metavar="[NAME]",
            help="Print the bundled recipe with this name.",
            autocompletion=complete_recipe,
        ),
    ] = None,
    schema: Annotated[
        bool,
        Option(
            "--schema",
            help="Print the JSON Schema of recipes, which text editors can use to check them.",
        ),
    ] = False,
) -> None:
    """List the bundled recipes, or print one to copy and edit.

    \b
    Examples:
      bss recipes
      bss recipes gl3lo > mine.yaml
      bss recipes --schema > bss.schema.json
    """
    if schema or not name:
        from bss_cli.recipe.model import STAGES

        for fault in (fault for methods in STAGES.values() for fault in methods.faults()):
            warn(fault)
    if schema:
        from bss_cli.recipe.schema import json_schema

        print(json.dumps(json_schema(), indent=1))
    elif name:
        print(find_bundled(name).read_text(encoding="utf-8"), end="")
    else:
        from bss_cli.cli.tables import show_table

        show_table([{"recipe": key, "what it is": summary(p)} for key, p in bundled().items()], {})
        show()
        for stage, methods in STAGES.items():
            show(f"{stage} methods: {', '.join(methods)}")

"""The `bss` application: its commands, and how their errors become exit statuses."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from bss_cli import __version__
from bss_cli.cli import (
    apply,
    compare,
    demo,
    evaluate,
    live,
    mix,
    recipes,
    revise,
    separate,
    transcribe,
)
from bss_cli.cli.messages import tell
from bss_cli.errors import UsageError, describe

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,  # without Rich formatting, `--help` starts twice as fast
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bss {__version__}")
        raise typer.Exit


@app.callback()
def bss(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Separate the talkers or instruments in a multichannel recording (blind source separation).

    \b
    Examples:
      bss demo
      bss separate mix.wav
      bss separate mix.wav --config gl3lo.yaml
      bss eval separated/mix --refs refs
    """


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except typer.Exit:
            raise
        except KeyboardInterrupt:
            tell("interrupted. Finished results are kept; the same command does the rest.")
            raise typer.Exit(130) from None
        except Exception as error:
            tell(f"error: {describe(error)}")
            raise typer.Exit(2 if isinstance(error, UsageError) else 1) from None

    return run


_COMMANDS: dict[str, Callable[..., None]] = {
    "separate": separate.separate,
    "transcribe": transcribe.transcribe,
    "revise": revise.revise,
    "eval": evaluate.evaluate,
    "apply": apply.apply,
    "live": live.live,
    "compare": compare.compare,
    "recipes": recipes.recipes,
    "mix": mix.mix,
    "demo": demo.demo,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(_with_exit_status(_command))

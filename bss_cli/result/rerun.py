"""Checks whether an output folder already holds the requested result, or files to protect."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.audio.reading import real_path
from bss_cli.errors import OutputError
from bss_cli.recipe.model import ICA_KEYS, Recipe
from bss_cli.result.folder import own_files
from bss_cli.result.load import find_report
from bss_cli.result.records import Fingerprint
from bss_cli.result.report import Result
from bss_cli.result.user_edits import edited_files

MIXES = {"mix", "mp3", "reaper"}
"""The exports that depend on the recipe's `mixdown` settings."""


def finished_result(
    folder: Path,
    request: Fingerprint,
    overwrite: bool,
    inputs: Sequence[Path] = (),
    recipe: Recipe | None = None,
) -> Result | None:
    """Return the result in `folder` if it already has all that `request` asks for.

    Returns None if the job should run. Raises OutputError if the job would overwrite one of its
    input files. Unless `overwrite` is set, it also does so if the folder holds a different result,
    or one that the user edited.
    """
    if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
        raise OutputError(f"{folder} exists and is not a plain folder. Choose another with -o.")
    if not folder.exists() or not any(folder.iterdir()):
        return None
    own = {real_path(folder) / name for name in own_files(folder)}
    if any(real_path(path) in own for path in inputs):
        raise OutputError(
            f"the result in {folder} would replace this input. Choose another folder with -o."
        )
    if overwrite:
        return None

    if (result := find_report(folder)) is None:
        raise _needs_overwrite(folder, "already holds files, but no finished result")
    changed = _differences(result.request, request)
    if "input" in changed:
        # Do not suggest --overwrite: recorders reuse file names, so it could destroy the result of
        # an unrelated recording.
        raise OutputError(
            f"{folder} holds the result of another recording of this name. "
            "Choose another folder with -o, or rename or remove that result."
        )
    if changed == ["recipe"] and recipe and _is_from_auto(result, recipe):
        raise OutputError(
            f"{folder} holds a result of the recipe auto, which used to be the default. Add "
            "-c auto to keep it, or --overwrite to replace it with a result of adaptive."
        )
    if changed:
        raise _needs_overwrite(folder, f"holds a different result (other {' and '.join(changed)})")
    if edited := edited_files(folder):
        raise _needs_overwrite(folder, f"holds a result whose {edited[0]} was changed afterwards")
    extras, stored_extras = set(request.extras), set(result.request.extras)
    if all((folder / name).is_file() for name in result.files) and extras <= stored_extras:
        return result
    # Running again to restore a missing file or add an export is safe, since the samples will be
    # the same. But the new run must include all the exports of the stored one.
    if not stored_extras <= extras:
        raise _needs_overwrite(
            folder, "holds this result with other --refs, --html, --images or --export"
        )
    return None


def _differences(stored: Fingerprint, asked: Fingerprint) -> list[str]:
    """The names of the fields in which the stored and the requested job differ.

    The list of exports (`extras`) is ignored. So are the `mixdown` settings unless both jobs write
    a mixdown, and `pinned` if the stored job did not record it.
    """
    ignored = {"extras"} if stored.pinned is not None else {"extras", "pinned"}
    if not (MIXES & set(stored.extras) and MIXES & set(asked.extras)):
        ignored.add("mixdown")
    old, new = stored.to_dict(), asked.to_dict()
    return [key for key in new | old if key not in ignored and old.get(key) != new.get(key)]


def _is_from_auto(result: Result, recipe: Recipe) -> bool:
    """Whether `recipe` is `adaptive`, while `result` seems to have been made by the recipe `auto`.

    A result is attributed to `auto` if it has fixed filters and the same ICA settings as `recipe`.
    """
    own, stored = recipe.as_given(), result.recipe
    is_fixed = stored.get("separator", "fixed") == "fixed"
    return recipe.is_adaptive and is_fixed and all(stored.get(key) == own[key] for key in ICA_KEYS)


def _needs_overwrite(folder: Path, cause: str) -> OutputError:
    return OutputError(
        f"{folder} {cause}. Add --overwrite to replace what bss wrote there, "
        "or choose another folder with -o."
    )

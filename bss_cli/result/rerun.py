"""Whether a job's folder already holds its result, or something that must not be lost."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.audio.reading import real_path
from bss_cli.errors import OutputError
from bss_cli.recipe.model import Recipe
from bss_cli.result import MIXES
from bss_cli.result.folder import own_files
from bss_cli.result.report import Report, read_report
from bss_cli.result.user_edits import edited_files

_ICA_KEYS = ("stft", "ica", "permutation", "refine", "polish", "scaling")


def finished_report(
    folder: Path,
    request: Report,
    overwrite: bool,
    inputs: Sequence[Path] = (),
    recipe: Recipe | None = None,
) -> Report | None:
    """The stored report if nothing is left to do; None if the job may run."""
    if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
        raise OutputError(f"{folder} exists and is not a plain folder. Choose another with -o.")
    if not folder.exists() or not any(folder.iterdir()):
        return None
    own = {real_path(folder) / name for name in own_files(folder)}
    if any(real_path(path) in own for path in inputs):
        raise OutputError(f"the result in {folder} would replace it. Choose another with -o.")
    if overwrite:
        return None

    report = read_report(folder)
    if report is None:
        raise _needs_overwrite(folder, "already holds files that are no finished result")
    stored = report.get("request") or {}
    extras, stored_extras = set(request["extras"]), set(stored.get("extras", []))
    # Before there were repairs, no source ever left the reference microphone.
    ignored = {"extras"} if "repairs" in report.get("input", {}) else {"extras", "pinned"}
    ignored |= set() if extras & MIXES and stored_extras & MIXES else {"mixdown"}
    keys = [key for key in request | stored if key not in ignored]
    if changed := [key for key in keys if stored.get(key) != request.get(key)]:
        if changed == ["recipe"] and recipe and _is_from_auto(report, recipe):
            raise OutputError(
                f"{folder} holds a result of the recipe auto, which used to be the default. Add "
                "-c auto to keep it, or --overwrite to replace it with a result of adaptive."
            )
        raise _needs_overwrite(folder, f"holds a different result (other {' and '.join(changed)})")
    if edited := edited_files(folder, report):
        raise _needs_overwrite(folder, f"holds a result whose {edited[0]} was changed since")
    if all((folder / name).is_file() for name in report["files"]) and extras <= stored_extras:
        return report
    # The same samples again, with a missing file or a further extra, lose nothing.
    if not stored_extras <= extras:
        raise _needs_overwrite(
            folder, "holds this result with other --refs, --html, --images or --export"
        )
    return None


def _is_from_auto(report: Report, recipe: Recipe) -> bool:
    """Whether `adaptive` is asked for, and the stored result has fixed filters by the same ICA."""
    own, stored = recipe.as_given(), report.get("recipe", {})
    is_fixed = stored.get("separator", "fixed") == "fixed"
    return recipe.is_adaptive and is_fixed and all(stored.get(key) == own[key] for key in _ICA_KEYS)


def _needs_overwrite(folder: Path, cause: str) -> OutputError:
    return OutputError(
        f"{folder} {cause}. Add --overwrite to replace what bss wrote there, "
        "or choose another folder with -o."
    )

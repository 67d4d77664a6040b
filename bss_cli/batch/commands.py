"""Builds the command lines that repeat a job, so that a message can offer one to paste."""

from dataclasses import replace
from pathlib import Path

from bss_cli.batch.inputs import result_name
from bss_cli.batch.job import Job, is_pipe
from bss_cli.errors import SEPARATE, Notice, as_argument, command_line
from bss_cli.recipe.bundled import DEFAULT


def with_own_command(notice: Notice, job: Job) -> Notice:
    """If a warning ends by suggesting `bss separate`, add the job's inputs and options to it."""
    advice, found, changes = notice.message.rpartition(f": {SEPARATE}")
    if not found:
        return notice
    if any(map(is_pipe, (*job.inputs, *job.references))):  # a pipe cannot be read a second time
        return replace(notice, message=f"{advice} the same command with{changes} --overwrite.")
    return replace(notice, message=f"{advice}: {_separate_command(job, changes.split())}")


def transcribe_command(job: Job) -> str:
    """The command that adds the job's transcript to its result."""
    words = ["bss", "transcribe", as_argument(job.folder), *_whisper_options(job)]
    return command_line([*words, "--overwrite"] if job.options.overwrite else words)


def _separate_command(job: Job, changes: list[str]) -> str:
    """The command that runs the job again. `changes` is one option and its new value."""
    options, is_new_recipe = job.options, changes[0] == "-c"
    overrides = [x for x in options.overrides if not (is_new_recipe and x.startswith("separator"))]
    values = {
        "-c": None if options.config == DEFAULT else options.config,
        "-n": options.sources,
        "--channels": options.channels and ",".join(str(c + 1) for c in options.channels),
        "--names": ",".join(options.names),
        "--raw": options.raw,
        "--turns": job.turns and as_argument(job.turns),
        "--format": None if options.encoding == "float" else options.encoding,
    } | {changes[0]: changes[1]}
    pairs = [(option, str(value)) for option, value in values.items() if value]
    pairs += [("--set", override) for override in overrides]
    pairs += [("--offset", f"{name}={seconds}") for name, seconds in options.offsets]
    pairs += [("--export", export) for export in options.exports]
    pairs += [("--refs", as_argument(path)) for path in job.references]
    switches = {
        "--stack": options.stack,
        "--join": options.join,
        "--images": options.images,
        "--html": options.html,
        "--transcribe": options.transcribe,
    }
    words = ["bss", "separate", *map(as_argument, job.inputs)]
    words += [word for pair in pairs for word in pair]
    words += [switch for switch, is_on in switches.items() if is_on]
    return command_line([*words, *_whisper_options(job), *_output_options(job)])


def _whisper_options(job: Job) -> list[str]:
    if not job.options.transcribe:
        return []
    model, language, vocabulary = job.options.transcribe
    values = {"--model": model, "--language": language, "--vocabulary": ",".join(vocabulary)}
    return [word for option, value in values.items() if value for word in (option, value)]


def _output_options(job: Job) -> list[str]:
    """The output options for a suggested command that reruns the job.

    If the rerun's result folder has the same name as the job's, the rerun overwrites the job's
    result. Otherwise it gets a new output folder, so that it cannot replace an unrelated result.
    """
    if result_name(job.inputs[0]) == Path(job.folder.name):
        return ["-o", as_argument(job.folder.parent), "--overwrite"]
    return ["-o", as_argument(job.folder.with_name(f"{job.folder.name}-again"))]

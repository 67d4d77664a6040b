"""`bss demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bss_cli.cli import options as opt
from bss_cli.cli.messages import show
from bss_cli.errors import as_argument, command_line

_EXAMPLE = Path(__file__).parents[1] / "example"


def demo(
    out: opt.Out = Path("bss-demo"),
    html: opt.Html = False,
    conversation: Annotated[
        bool,
        Option("--conversation", help="Make the talkers take turns instead of speaking at once."),
    ] = False,
) -> None:
    """Separate a bundled example and print its SIR improvement.

    \b
    Examples:
      bss demo
      bss demo --conversation -o talk --html
    """
    import numpy as np

    from bss_cli.batch.inputs import plan
    from bss_cli.batch.job import Options
    from bss_cli.cli.batches import RunOptions, run_batch
    from bss_cli.core.dsp.blocks import gather
    from bss_cli.evaluation.references import open_all
    from bss_cli.recipe.loading import load_recipe
    from bss_cli.simulation.files import check_scene_folder, holds_mixture, write_scene
    from bss_cli.simulation.turns import taking_turns

    opt.check_html(html)
    files = open_all([_EXAMPLE])
    images = np.stack([gather(file) for file in files])
    images = taking_turns(images, files[0].rate) if conversation else images
    mix, refs = out / "mix.wav", out / "refs"
    check_scene_folder(out, overwrite=holds_mixture(out, images.sum(axis=0)))
    write_scene(out, images.sum(axis=0), {"refs/image": images}, files[0].rate)

    options = Options(recipe=load_recipe().as_given(), html=html, overwrite=True)
    jobs = plan([mix], out / "separated", options, references=[str(refs)])
    (outcome,) = run_batch(jobs, out, False, RunOptions())

    result = outcome.job.folder
    quoted_mix, quoted_refs, quoted_result = (
        command_line([as_argument(p)]) for p in (mix, refs, result)
    )
    show()
    show("Two talkers in a reverberant room, heard by two microphones.")
    show(f"SIR improvement: {outcome.sir_gain_db:.1f} dB")
    show(f"Listen to {mix}, then to source1.wav and source2.wav in {result}")
    show()
    if conversation:
        show(f"Who speaks when is in {result / 'turns.rttm'}. Try next:")
        final = command_line([as_argument(out / "final")])
        show(f"  bss revise {quoted_result} --name 1=Anna --name 2=Ben --export mp3 -o {final}")
    else:
        show("Try next:")
        show(f"  bss eval {quoted_result} --refs {quoted_refs}")
        show(f"  bss compare {quoted_mix} -c adaptive -c gl3lo -c auxiva --refs {quoted_refs}")
    show("For a recording of your own, give its file name to bss separate.")

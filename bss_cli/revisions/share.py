"""The report for `bss revise --share`, which omits the user's file paths and any old names."""

from bss_cli.result.paths import with_paths
from bss_cli.result.report import Result
from bss_cli.words.models import public_name

NOT_SHARED = ("images", "npz", "text")
"""The optional outputs that are left out of a shared copy."""
_NAME = "recording"


def for_sharing(result: Result) -> Result:
    """The report of a shared copy."""
    new = with_paths(result, lambda _: _NAME)
    if new.transcript and result.transcript:
        new.transcript.model = public_name(result.transcript.model)
        new.transcript.vocabulary = []
    new.input.files, new.input.slate = [], {}  # slate metadata may contain the file name
    new.filters = new.images = new.scores = None
    new.warnings, new.shared = [], True
    new.request.names = []
    new.request.extras = [extra for extra in new.request.extras if extra not in NOT_SHARED]
    if new.recipe:
        new.recipe = new.recipe | {"names": []}
    if new.layout:
        new.layout = new.layout.owned_by([])
    return new

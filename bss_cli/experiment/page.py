"""An experiment's HTML page: its table, a plot for each varied key, and scores per recording."""

from pathlib import Path
from statistics import fmean

from bss_cli.evaluation.means import Mean, plain_mean
from bss_cli.experiment import tables
from bss_cli.experiment.summary import Summary
from bss_cli.exports.pages.embedding import picture_url
from bss_cli.exports.pages.plots import means_by_value
from bss_cli.exports.pages.rendering import write_page


def write_experiment(path: Path, summary: Summary, choices: dict[str, list[str]]) -> None:
    """Write the page. `choices` has the values of each varied key, in the user's order."""
    rows, title = tables.condition_rows(summary), tables.figure_title(summary)
    plots = {
        key: picture_url(means_by_value(key, title, values, _curves(summary, key, values)))
        for key, values in choices.items()
        if summary.compared
    }
    write_page(
        path,
        "experiment.html",
        title=f"{len(rows)} conditions on {len(summary.cases)} recordings",
        rows=rows,
        caption=" ".join(tables.caption(summary)),
        plots=plots,
        figure=title,
        form=tables.figure_format(summary),
        cases=[
            (case.name, [one.values[k] for one in summary.standings])
            for k, case in enumerate(summary.cases)
        ],
        errors=[
            f"{one.condition.name}: {outcome.error}"
            for one in summary.standings
            for outcome in one.outcomes
            if outcome.error
        ],
        latex=tables.as_latex(rows),
        markdown=tables.as_markdown(rows),
    )


def _curves(summary: Summary, key: str, values: list[str]) -> dict[str, dict[int, Mean]]:
    """Each recipe's mean score for each value of `key`, keyed by the value's index in `values`.

    The scores are averaged over the other varied keys.
    """
    curves: dict[str, dict[int, Mean]] = {}
    working = [one for one in summary.standings if one.mean]
    for recipe in dict.fromkeys(one.condition.recipe for one in working):
        ours = [one for one in working if one.condition.recipe == recipe]
        for place, value in enumerate(values):
            if own := [one for one in ours if one.condition.values[key] == value]:
                each = [fmean(one.values[k] or 0 for one in own) for k in summary.compared]
                curves.setdefault(recipe, {})[place] = plain_mean(each)
    return curves

"""An experiment's table of conditions, for the terminal, LaTeX and Markdown."""

import re
from collections.abc import Sequence

from bss_cli.evaluation.means import Mean
from bss_cli.experiment.summary import Standing, Summary

TEXT_COLUMN = "condition"
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"${sign}$" for sign in "<>|"}
# After \\, LaTeX would read a bare bracket as the start of an optional argument.
_LATEX |= {sign: f"{{{sign}}}" for sign in "[]"}


def figure_title(summary: Summary) -> str:
    """The name of the metric that ranks the conditions."""
    return "SDR gain dB" if summary.is_scored else "blind overlap"


def figure_format(summary: Summary) -> str:
    """The number format of the ranking metric."""
    return ".2f" if summary.is_scored else ".4f"


def condition_rows(summary: Summary) -> list[dict[str, str]]:
    """A row of formatted cells for each condition. Empty columns are left out."""
    form = figure_format(summary)

    def interval(mean: Mean | None) -> str:
        return f"{mean.low:{form}} to {mean.high:{form}}" if mean and mean.low is not None else ""

    def row(one: Standing) -> dict[str, str]:
        p, failed = one.p_value, sum(bool(outcome.error) for outcome in one.outcomes)
        return {
            TEXT_COLUMN: one.condition.name + ("" if one.is_blind else " (not blind)"),
            figure_title(summary): format(one.mean.value, form) if one.mean else "",
            "95% interval": interval(one.mean),
            "difference": format(one.difference.value, f"+{form}") if one.difference else "",
            "its 95% interval": interval(one.difference),
            "p": "" if p is None else "<0.001" if p < 0.001 else f"{p:.3f}",
            "SIR gain dB": "" if one.sir_gain_db is None else f"{one.sir_gain_db:.2f}",
            "time s": "" if one.seconds is None else f"{one.seconds:.2f}",
            "failed": str(failed or ""),
        }

    rows = list(map(row, summary.standings))
    return [{key: own[key] for key in own if any(other[key] for other in rows)} for own in rows]


def caption(summary: Summary) -> list[str]:
    """Sentences that say how to read the table."""
    count, left_out = len(summary.compared), len(summary.cases) - len(summary.compared)
    sentences = [f"The figures are means over {count} recording{'s' * (count != 1)}."]
    if left_out:
        sentences.append(
            f"{left_out} more are left out, because some condition has no score for them."
        )
    if not summary.is_scored:
        sentences.append(
            "A lower blind overlap is better. It is not an SIR; for scores, add --refs."
        )
    if count > 1:
        sentences.append(
            "The difference is from the best condition, and p is that of a paired t-test with "
            "Holm's correction."
        )
    return sentences


def as_latex(rows: Sequence[dict[str, str]]) -> str:
    """The table for LaTeX's package booktabs."""
    head, *body = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"
        for cells in (rows[0], *(row.values() for row in rows))
    )
    begin = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join(
        [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    )


def as_markdown(rows: Sequence[dict[str, str]]) -> str:
    """The table in GitHub's Markdown."""
    head, *body = (
        [re.sub(r"[\\`*_|<\[&]", r"\\\g<0>", cell) for cell in cells]
        for cells in (rows[0], *(row.values() for row in rows))
    )
    rule = ["---", *["---:"] * (len(head) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (head, rule, *body))

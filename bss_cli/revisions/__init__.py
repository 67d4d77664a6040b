"""`bss revise`: corrections to the people, turns and words of a result, written as a new result.

Command-line options, edited files and edits saved from the HTML page are all converted to
operations, which are applied to an `EditedResult`. The new audio, report and exports are made from
that `EditedResult`.
"""

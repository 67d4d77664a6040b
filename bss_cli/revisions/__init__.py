"""`bss revise`: corrections to the people, turns and words of a result, written as a new result.

Options, edited files and the page's saved file all become `operations`, which change an
`EditedResult`. The audio, the report and the exports of the copy are then made from that.
"""

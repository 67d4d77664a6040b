"""People's names in formats that hold one line of text."""

import re

_LONGEST = 250
"""libsndfile cannot read back a title of more than 2000 bytes."""


def one_line(name: str) -> str:
    """The name with spaces for line breaks and control codes, and fit for UTF-8 and XML."""
    name = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", name)
    return re.sub(r"[\ud800-\udfff\ufffe\uffff]", "\ufffd", name).strip()[:_LONGEST]

"""Print every dependency that declares a minimum, pinned to it, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
optional = [one for name in ("rooms", "report", "cluster", "transcribe") for one in extras[name]]
for requirement in project["dependencies"] + optional:
    print(re.sub(r">=([\d.]+).*", r"==\1", requirement))

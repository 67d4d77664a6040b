"""Print every dependency that declares a minimum, pinned to it, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["rooms"] + extras["report"] + extras["cluster"]:
    print(re.sub(r">=([\d.]+).*", r"==\1", requirement))

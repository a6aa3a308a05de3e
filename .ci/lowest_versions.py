"""Print pip's constraints for the lowest versions that pyproject.toml allows of the core dependencies."""

import tomllib
from pathlib import Path

for requirement in tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]["dependencies"]:
    print(requirement.replace(">=", "=="))

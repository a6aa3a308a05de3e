"""Ask pip what the CUDA image's extras resolve to, without installing them, and fail on a version that cannot work."""

import json
import re
import subprocess
import sys
from pathlib import Path

FLOORS = {"dask-cuda": (26, 6), "numba-cuda": (0, 30), "distributed": (2025, 1)}


def main(wheel: str) -> None:
    dockerfile = (Path(__file__).parent.parent / "docker" / "Dockerfile.cuda").read_text()
    (extras,) = re.findall(r"\[[\w,-]*dask-cuda[\w,-]*\]", dockerfile)
    command = ["pip", "install", "--quiet", "--dry-run", "--ignore-installed", "--report", "-", wheel + extras]
    report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    versions = {item["metadata"]["name"].replace("_", "-"): item["metadata"]["version"] for item in report["install"]}
    for name, floor in FLOORS.items():
        print(name, versions[name])
        if tuple(map(int, versions[name].split(".")[:2])) < floor:
            sys.exit(f"{extras} resolves to {name} {versions[name]}, which is too old")


if __name__ == "__main__":
    main(sys.argv[1])

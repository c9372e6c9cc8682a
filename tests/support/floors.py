"""Prints the oldest version of each dependency that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path


def floors():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][name] for name in ("avro", "delta", "protobuf", "ray"))
    required = [*project["dependencies"], *(line for extra in extras for line in extra)]
    return ["==".join(re.match(r"([\w-]+)>=([\w.]+)", line).groups()) for line in required]


if __name__ == "__main__":
    print("\n".join(floors()))

"""Print each requirement of pyproject.toml pinned at its lower bound, for `make test-lowest`."""

import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"


def pins() -> list[str]:
    """`name==bound` for what builds the package, for what it needs, and for every extra."""
    settings = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))
    project = settings["project"]
    requirements = settings["build-system"]["requires"] + project["dependencies"]
    for extra in project["optional-dependencies"].values():
        requirements += [each for each in extra if not each.startswith(f"{project['name']}[")]

    unbounded = [each for each in requirements if ">=" not in each]
    if unbounded:
        raise SystemExit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}.")
    return [each.replace(">=", "==") for each in requirements]


if __name__ == "__main__":
    print("\n".join(pins()))

"""Runs the study scripts, and writes gallery.md and images/gallery/ from their figures and findings.

The page is written after each study. One that is not asked for, or that fails, keeps the entry that it has.
"""

import argparse
import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import fusion_sim as fs

DOCS = Path(__file__).resolve().parent

INTRODUCTION = """\
# Gallery of studies

<!-- Written by gallery.py. Edit the studies in scenarios/, and run that. -->

Each study is one script that ends in a figure, its data and a finding under `outputs/`. The findings here are
the scripts' own words, computed from their runs. A full run takes from a few seconds to several minutes, and
`--quick` gives a rough one. From an installed package, `fusion-sim examples timing_dwell.py` copies a script
out, for you to run or change.

`python docs/gallery.py` runs them all and writes this page. Give it names to redo only those, or `--reuse` to
take finished runs from `outputs/`."""

GROUPS = {
    "timing_": """\
## Timing

All but `timing_ramp` and `timing_stay` start from the `timing` scenario, which has six sensors and expects at most
two to be attacked. Unless a study says otherwise, windows last 4 s, and the attack raises a sensor's noise from 1 to
2.5, just as the rules expect. A finding need not hold for another attack. [Timing studies](timing-studies.md) shows
how to write your own.""",
    "packets_": """\
## Packets

These attack the packets, or add [SimPy processes](simpy.md) to a run.""",
    "control_": """\
## Control

These attack a Kalman filter, and [a loop](control.md) that it closes.""",
    "ranges_": """\
## Ranges

This one lays attacks over [recorded ranges](ranges.md).""",
    "paper_": """\
## The paper

These are the case studies of [Sihag and Tajer](paper.md), in [their symbols](glossary.md#symbols).""",
    "poisoned_": """\
## Logs

Here a scenario is [fitted to a log](logs.md), and another log is replayed.""",
    "build_": """\
## From Python

This one shows [the Python API](python-api.md), and is the shortest to copy.""",
}
"""The head of each section, by how its scripts' names start."""


def find_studies() -> dict[str, Path]:
    """The bundled scripts that use `Study`, by name."""
    scripts = [path for path in fs.examples().values() if path.suffix == ".py"]
    return {path.stem: path for path in scripts if "Study(" in path.read_text(encoding="utf-8")}


def was_quick(folder: Path) -> bool:
    return fs.Result(folder).summary["quick"]


def is_finished(folder: Path, quick: bool) -> bool:
    """Whether `folder` holds a run to reuse. A rough one will do only where `quick` was asked for."""
    return (folder / "figure.png").exists() and (quick or not was_quick(folder))


def as_markdown(paragraph: str) -> str:
    """A paragraph of a finding. One with several lines is a table."""
    return f"```text\n{paragraph}\n```" if "\n" in paragraph else paragraph.replace("*", r"\*")


def entry_text(script: Path, folder: Path) -> str:
    """A study's part of the page. The first paragraph of its finding is the answer, and the rest is folded away."""
    about = ast.get_docstring(ast.parse(script.read_text(encoding="utf-8"))) or ""
    question, *setting = about.split("\n\n")
    finding = (folder / "finding.txt").read_text(encoding="utf-8").rstrip("\n")
    answer, *details = map(as_markdown, finding.split("\n\n"))

    parts = [f"### {script.stem}", f"**{question}**", *setting]
    parts.append(f"```text\npython scenarios/{script.name}\n```")
    if was_quick(folder):
        parts.append("**This figure and finding are from a rough run, with `--quick`.**")
    parts.append(f"![The figure of {script.name}](images/gallery/{script.stem}.png)")
    parts.append(f"**Finding.** {answer}")
    if details:
        parts += ["<details><summary>The rest of the finding</summary>", *details, "</details>"]
    return "\n\n".join(parts)


def read_entries(page: Path) -> dict[str, str]:
    """The entries that a page has, by name."""
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    entries = re.finditer(r"^### (\w+)\n.*?(?=^##|\Z)", text, re.MULTILINE | re.DOTALL)
    return {entry[1]: entry[0].rstrip() for entry in entries}


def page_text(entries: dict[str, str]) -> str:
    contents = ["| Study | Question |", "|---|---|"]
    sections = []
    for prefix, head in GROUPS.items():
        names = sorted(name for name in entries if name.startswith(prefix))
        if names:
            sections += [head, *(entries[name] for name in names)]
        for name in names:
            question = entries[name].split("\n\n")[1].strip("*")
            contents.append(f"| [{name}](#{name}) | {question} |")
    return "\n\n".join([INTRODUCTION, "\n".join(contents), *sections]) + "\n"


def update(script: Path, folder: Path, docs: Path) -> None:
    """Put the run in `folder` into the gallery. Entries whose scripts are gone are dropped."""
    page = docs / "gallery.md"
    images = docs / "images" / "gallery"
    studies = find_studies()
    entries = {name: entry for name, entry in read_entries(page).items() if name in studies}
    entries[script.stem] = entry_text(script, folder)
    images.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(folder / "figure.png", images / f"{script.stem}.png")
    page.write_text(page_text(entries), encoding="utf-8", newline="")


def main(arguments: list[str], docs: Path = DOCS) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="such as timing_dwell; by default all studies"
    )
    parser.add_argument("--reuse", action="store_true", help="do not run a study that has a finished run")
    parser.add_argument("--quick", action="store_true", help="rough runs, which the page marks as such")
    parser.add_argument(
        "--outputs", type=Path, default=DOCS.parent / "outputs", help="where the runs are kept"
    )
    options = parser.parse_args(arguments)

    studies = find_studies()
    names = options.names or list(studies)
    for name in names:
        if name not in studies:
            parser.error(f"no study is named {name}; choose from {', '.join(studies)}")
        if not name.startswith(tuple(GROUPS)):
            parser.error(f"{name} belongs to no section; add one to GROUPS")

    failed = []
    for name in names:
        print(f"== {name}", flush=True)
        folder = options.outputs / name
        command = [sys.executable, studies[name], "--out", folder, *(["--quick"] if options.quick else [])]
        try:
            if not (options.reuse and is_finished(folder, options.quick)):
                subprocess.run(command, check=True)
            update(studies[name], folder, docs)
        except (subprocess.CalledProcessError, OSError, fs.InputError) as error:
            print(error, file=sys.stderr)
            failed.append(name)
    if failed:
        print(f"These failed, and their entries are as they were: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

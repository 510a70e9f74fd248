"""What MkDocs needs to make a manual of pages that are written to be read in a checkout too."""

import inspect
import re
import textwrap
from pathlib import Path

from mkdocs.structure.files import File

import fusion_sim as fs
from fusion_sim.spec import Spec

ROOT = Path(__file__).parents[2]
LISTS = ("Parameters", "Attributes", "Returns", "Raises")
"""The sections of a docstring in which each entry is a term, with its meaning indented below."""


def on_files(files, config):
    """The README is the first page."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    for name in ("LICENSE", "CITATION.cff"):
        readme = readme.replace(f"]({name})", f"]({name}.txt)")
        files.append(File.generated(config, f"{name}.txt", abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "python-api.md":
        markdown = "".join(section + docstrings(section) for section in re.split(r"(?m)^(?=## )", markdown))
    # What follows a block's language is for the tests, and Python-Markdown must be told to look into a fold.
    markdown = re.sub(r"(?m)^(```\w+) .*$", r"\1", markdown)
    return markdown.replace("<details>", '<details markdown="1">')


def on_post_build(config):
    """A page that is opened from a folder may load a script, but no JSON."""
    folder = Path(config.site_dir) / "search"
    index = (folder / "search_index.json").read_text(encoding="utf-8")
    (folder / "index.js").write_text(f"var searchIndex = {index};", encoding="utf-8")


def docstrings(section: str) -> str:
    """Of the names in a section's table. One that is not exported is a member of the name before it."""
    entries = []
    owner = ""
    for name in re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|.*", section))):
        if name in fs.__all__ and not (owner and hasattr(getattr(fs, owner), name)):
            owner = name
            entries.append(entry("###", name, getattr(fs, name)))
        else:
            entries.append(entry("####", f"{owner}.{name}", inspect.getattr_static(getattr(fs, owner), name)))
    return "".join(entries)


def entry(level: str, name: str, value) -> str:
    call = f"```python\n{name}{signature(value)}\n```\n\n" if callable(value) else ""
    return f"\n{level} {name}\n\n{call}{as_markdown(inspect.getdoc(value))}\n\n"


def signature(value) -> str:
    """Without annotations, which name types that are not public."""
    if isinstance(value, type) and issubclass(value, Spec):
        return f"(*, {', '.join(name for name in value.model_fields if name != 'kind')})"
    if isinstance(value, type) and issubclass(value, Exception):
        return "(message)"
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self"
    ]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(parameters)))


def as_markdown(docstring: str) -> str:
    """From NumPy's form."""
    summary, *sections = re.split(r"(?m)^(\w+)\n-+\n", docstring)
    parts = [as_text(summary)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in LISTS:
            terms = re.findall(r"(?m)^(\S.*)((?:\n +.*)*)", body)
            body = "\n\n".join(
                f"`{term}`\n:   {as_text(' '.join(meaning.split()))}" for term, meaning in terms
            )
        elif title == "Examples":
            body = f"```python\n{textwrap.dedent(body.removeprefix('::')).strip()}\n```"
        else:
            body = as_text(body)
        parts.append(f"**{title}**\n\n{body}")
    return "\n\n".join(parts)


def as_text(prose: str) -> str:
    """Outside code, a star or an underscore is mathematics."""
    pieces = re.split(r"(`[^`]*`|^    .*$)", prose, flags=re.MULTILINE)
    pieces[::2] = [re.sub(r"([*_\[\]])", r"\\\1", piece).replace("<", "&lt;") for piece in pieces[::2]]
    return "".join(pieces)

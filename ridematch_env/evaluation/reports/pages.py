"""A page of text, tables and figures, written as HTML and as Markdown."""

import base64
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...core import RideMatchError, check_choice
from ...core.runtime.files import write_atomically
from ..statistics.tables import Table, markdown_text, printable

_MANIFEST = ".ridematch-report"  # the names of the files that a later report may replace


@dataclass(frozen=True)
class Picture:
    """A figure as PNG, PDF and SVG. It shows itself in a notebook."""

    file: str
    title: str
    caption: str
    png: bytes = field(repr=False)
    pdf: bytes = field(repr=False)
    svg: bytes = field(repr=False)

    @property
    def files(self) -> dict[str, bytes]:
        stem = self.file.removesuffix(".png")
        return {f"{stem}.png": self.png, f"{stem}.pdf": self.pdf, f"{stem}.svg": self.svg}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the figure in the format that `path` ends in."""
        kind = Path(path).suffix.lower().removeprefix(".")
        check_choice("The file's ending", kind, ("png", "pdf", "svg"))
        write_atomically(Path(path), getattr(self, kind))

    def _repr_png_(self) -> bytes:
        return self.png


@dataclass(frozen=True)
class Heading:
    title: str


@dataclass(frozen=True)
class Caveats:
    lines: Sequence[str]


Block = str | Heading | Caveats | Table | Picture


def page_files(name: str, title: str, parts: Sequence[Block | None]) -> dict[str, str | bytes]:
    """A self-contained HTML page, the same in Markdown with its pictures, and LaTeX tables."""
    blocks = [part for part in parts if part and (not isinstance(part, Table) or part.rows)]
    tables = [block.latex() for block in blocks if isinstance(block, Table)]
    pictures = [block for block in blocks if isinstance(block, Picture)]
    return {
        f"{name}.html": _html(title, blocks),
        f"{name}.md": "\n".join([f"# {markdown_text(title)}\n", *map(_markdown, blocks)]),
        "tables.tex": "\n".join(["% These tables need \\usepackage{booktabs}.", *tables]),
        **{file: content for picture in pictures for file, content in picture.files.items()},
    }


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Replace an earlier report's files, and never anyone else's."""
    manifest = folder / _MANIFEST
    ours = set(manifest.read_text(errors="replace").split()) if manifest.is_file() else set()
    for name in files:
        if (folder / name).exists() and name not in ours:
            raise RideMatchError(
                f"{folder / name} exists and is not from an earlier report. Move it, or write "
                "to another folder."
            )
    write_atomically(manifest, "\n".join(sorted(ours | set(files))) + "\n")
    for name, content in files.items():
        write_atomically(folder / name, content)


def _markdown(block: Block) -> str:
    if isinstance(block, str):
        return markdown_text(block) + "\n"
    if isinstance(block, Caveats):
        return "".join(f"> - {markdown_text(line)}\n" for line in block.lines)
    title = markdown_text(block.title)
    if isinstance(block, Heading):
        return f"## {title}\n"
    if isinstance(block, Table):
        return f"### {title}\n\n{block.markdown()}"
    return f"### {title}\n\n![{title}]({block.file})\n\n{markdown_text(block.caption)}\n"


def _html(title: str, blocks: Sequence[Block]) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if isinstance(value, str) else value,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
    kinds = [(type(block).__name__, block) for block in blocks]
    return environment.from_string(template).render(title=title, blocks=kinds)

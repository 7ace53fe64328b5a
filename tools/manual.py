"""MkDocs hooks, by which the pages read alike in the repository and on the manual's site.

The README becomes the first page, the notebook a page with its stored outputs, and any other file of the
repository that a page links to is copied as text.
"""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()(?!https?:|data:|#)([^)#\s]+)")
_PAGES = {"README.md": "index.md", "examples/la_haute_borne.ipynb": "la_haute_borne.md"}


def on_config(config: MkDocsConfig) -> None:
    """A section that names a folder lists every page in it."""
    for section in config.nav or ():
        for title, folder in section.items() if isinstance(section, dict) else ():
            if isinstance(folder, str) and folder.endswith("/"):
                section[title] = [folder + page.name for page in sorted(ROOT.glob(f"docs/{folder}*.md"))]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages and files from outside `docs`, and point the links at them."""
    sources = {f"docs/{file.src_uri}": file.src_uri for file in files.documentation_pages()} | _PAGES
    copied: dict[str, str] = {}
    for source, page in sources.items():
        text = (ROOT / source).read_text("utf-8")
        text = _as_markdown(json.loads(text)) if source.endswith(".ipynb") else text

        def relink(link: re.Match[str], source: str = source, page: str = page) -> str:
            target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[1]))
            if target.startswith("docs/") or target in _PAGES:
                place = _PAGES.get(target) or target.removeprefix("docs/")
            else:
                place = copied[target] = f"source/{target}.txt"
            return posixpath.relpath(place, posixpath.dirname(page) or ".")

        # The repository's pages name what an example is after its language, as in "yaml site".
        text = re.sub(r"(?m)^(```\w+) .*", r"\1", _LINK.sub(relink, text))
        if old := files.get_file_from_path(page):
            files.remove(old)
        files.append(File.generated(config, page, content=text))
    for target, place in copied.items():
        files.append(File.generated(config, place, content=(ROOT / target).read_bytes()))


def _as_markdown(notebook: dict[str, Any]) -> str:
    parts = []
    for cell in notebook["cells"]:
        text = "".join(cell["source"])
        parts.append(text if cell["cell_type"] == "markdown" else f"```python\n{text}\n```")
        for output in cell.get("outputs", ()):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                parts.append(f"![A plot](data:image/png;base64,{''.join(data['image/png']).strip()})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    return "\n\n".join(parts)

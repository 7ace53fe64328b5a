"""The benchmarks write their tables into docs/validation."""

import re
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "docs/validation"


def table(headings, rows):
    """Markdown, with true minus signs."""
    lines = [headings, ["---"] * len(headings), *rows]
    return re.sub(r"(?<![\w-])-(?=\d)", "−", "\n".join(f"| {' | '.join(map(str, row))} |" for row in lines))


def write_table(page, heading, headings, rows):
    """Print a table, and put it in place of the first one under this heading of the page."""
    print(text := table(headings, rows), flush=True)
    file = FOLDER / f"{page}.md"
    place = rf"(?m)(^#+ {re.escape(heading)}\n(?:(?![|#]).*\n)*)(?:\|.*\n)+"
    written, count = re.subn(place, lambda found: f"{found[1]}{text}\n", file.read_text("utf-8"), count=1)
    assert count, f'{file} has no table under "{heading}"'
    file.write_text(written, "utf-8")

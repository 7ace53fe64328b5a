"""The benchmarks write their tables and plots into docs/validation."""

import re
from contextlib import contextmanager
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "docs/validation"


def table(headings, rows):
    """Markdown, with true minus signs."""
    lines = [headings, ["---"] * len(headings), *rows]
    return re.sub(r"(?<![\w-])-(?=\d)", "−", "\n".join(f"| {' | '.join(map(str, row))} |" for row in lines))


def write_table(page, heading, headings, rows):
    """Print a table, and put it in place of the first one under this heading of the page, or at its end."""
    print(text := table(headings, rows), flush=True)
    file = FOLDER / f"{page}.md"
    place = rf"(?m)(^#+ {re.escape(heading)}\n(?:(?![|#]).*\n)*)(?:\|.*\n)+"
    written, count = re.subn(place, lambda found: f"{found[1]}{text}\n", file.read_text("utf-8"), count=1)
    if not count:
        written += f"\n## {heading}\n\n{text}\n"
    file.write_text(written, "utf-8")


@contextmanager
def plot_for(name):
    """Axes, which are saved with their legend as a picture beside the pages."""
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4.2), layout="constrained")
    yield (axes := figure.subplots())
    axes.legend(frameon=False, fontsize=8)
    figure.savefig(FOLDER / f"{name}.png", dpi=90)

"""The option that draws a result, and the file that it writes."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.cli.common import BAD_INPUT, fail, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _drawable(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".svg", ".png", ".pdf"):
        fail(f"--plot: {path} is no kind of picture that can be drawn; end it in .svg, .png or .pdf", BAD_INPUT)
    return path


PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", callback=_drawable, help="Draw the result, as .svg, .png or .pdf.")
]


def save_picture(path: Path, draw: Callable[[], "Figure"]) -> None:
    """Users' names are not read as formulas, and the same result gives the same SVG."""
    from matplotlib import rc_context

    kind, picture = path.suffix[1:].lower(), BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "replan", "text.parse_math": False}):
        draw().savefig(picture, format=kind, metadata={"Date": None, "Creator": None} if kind == "svg" else None)
    write_whole(path, [picture.getvalue()])

"""Declares the option `--plot`, and writes its file."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daemon.terminal.failures import BAD_INPUT, fail
from daemon.terminal.output import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _check_suffix(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".svg", ".png", ".pdf"):
        fail(f"--plot: {path} is no kind of picture that can be drawn; end it in .svg, .png or .pdf", BAD_INPUT)
    return path


PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE", callback=_check_suffix, help="Draw the result, as .svg, .png or .pdf.")
]


def save_picture(path: Path, draw: Callable[[], "Figure"]) -> None:
    """Calls `draw`, and saves its figure in the format that the path's suffix names.

    Users' names are not read as formulas, and the same figure always gives the same SVG.
    """
    from matplotlib import rc_context

    file_format = path.suffix[1:].lower()
    metadata = {"Date": None, "Creator": None} if file_format == "svg" else None
    picture = BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "replan", "text.parse_math": False}):
        draw().savefig(picture, format=file_format, metadata=metadata)
    write_atomically(path, [picture.getvalue()])

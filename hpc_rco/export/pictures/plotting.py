"""Figures without a display, and without touching the caller's Matplotlib settings."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from hpc_rco.storage.files import replacing

BLUE, RED, ORANGE, GREEN, GREY = "#1f6fb2", "#c9302c", "#e8912d", "#2e8b57", "#8a9099"


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=110, layout="constrained")


def plain(text: object) -> str:
    """Users' text, escaped so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_bytes(png(figure))

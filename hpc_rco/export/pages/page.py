"""The parts of a page that needs no network. Whatever is given as text stays text."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path

from matplotlib.figure import Figure

from hpc_rco.export.pictures.plotting import png
from hpc_rco.storage.files import replacing

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]\d+)?%?( \S{1,8}){0,2}")  # with its unit
_SMALL_NUMBER = re.compile(r"-?[\d.]{1,20}e-\d+")
_LONG_WORD = re.compile(r"\S{25}|[^\s\d]{18}")
# The browser then refuses to fetch anything, whatever the page holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


class Alarm(str):
    """Text that a table shows in red."""


def image(data: bytes, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{html.escape(description)}" src="{source}">'


def escaped(text: str) -> str:
    """As markup. A browser would take the sign in 1e-05 for a hyphen, and end a line there."""
    return _SMALL_NUMBER.sub(r'<span class="number">\g<0></span>', html.escape(text))


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escaped(text)}</p>' if text else ""


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _cell(tag: str, value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
    kinds = ["bad"] if isinstance(value, Alarm) else []
    if _NUMBER.fullmatch(text):
        return f'<{tag} class="{" ".join([*kinds, "number"])}">{html.escape(text)}</{tag}>'
    kinds += ["long"] if _LONG_WORD.search(text) else []
    return f'<{tag} class="{" ".join(kinds)}">{escaped(text)}</{tag}>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> str:
    """Columns are set to the right, unless `kind` is "text"."""
    lines = [[_cell("th", name) for name in header]]
    lines += [[_cell("td", value) for value in row] for row in rows]
    body = "".join(f"<tr>{''.join(line)}</tr>" for line in lines)
    return f'<div class="table"><table class="{kind}">{body}</table></div>'


def section(title: str, body: str | Figure, note: str = "") -> str:
    """`body` is markup or a plot."""
    body = image(png(body), title) if isinstance(body, Figure) else body
    return f"<section><h2>{html.escape(title)}</h2>{body}{paragraph(note, 'note')}</section>"


def in_pairs(sections: Iterable[str]) -> str:
    return f'<div class="pair">{"".join(sections)}</div>'


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    title = html.escape(re.sub(r"[\ud800-\udfff]", "?", title))
    body = "\n".join(parts)
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} - hpc_rco</title><style>{style}</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")

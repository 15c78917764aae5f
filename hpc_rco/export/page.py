"""The parts of a page that needs no network. Whatever is given as text stays text."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from hpc_rco.export.plotting import png
from hpc_rco.storage.files import replacing

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d232a; }
body { max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; }
h2 { font-size: 1.1rem; border-bottom: 1px solid #d5d9de; padding-bottom: .2rem; }
img { max-width: 100%; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: .15rem .6rem; overflow-wrap: anywhere; }
th:first-child, td:first-child, .text th, .text td { text-align: left; }
.text td:first-child, .text td:last-child { white-space: nowrap; }
tr:nth-child(even), pre { background: #f3f5f7; }
pre { padding: 1rem; white-space: pre-wrap; overflow-wrap: anywhere; columns: 30rem; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(22rem, 1fr)); gap: 0 2.5rem; }
.bad { color: #c9302c; font-weight: 600; }
.note { color: #5a626c; font-size: .9rem; }
.controls, .key { display: flex; flex-wrap: wrap; gap: .3rem 1rem; align-items: center; }
.stage { position: relative; height: min(36rem, 80vh); margin: .5rem 0; }
.stage { outline: 1px solid #d5d9de; }
.stage canvas { position: absolute; width: 100%; height: 100%; touch-action: none; cursor: grab; }
#viewer i { display: inline-block; width: .8rem; height: .8rem; margin-right: .3rem; }
#viewer i.ramp { width: min(16rem, 50vw); }
#viewer output { display: block; min-height: 4.4em; white-space: pre-wrap; }
"""
# The browser then refuses to fetch anything, whatever the page holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


class Alarm(str):
    """Text that a table shows in red."""


def image(data: bytes, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{html.escape(description)}" src="{source}">'


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{html.escape(text)}</p>' if text else ""


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _cell(tag: str, value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
    kind = ' class="bad"' if isinstance(value, Alarm) else ""
    return f"<{tag}{kind}>{html.escape(text)}</{tag}>"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], kind: str = "") -> str:
    """Columns are set to the right, unless `kind` is "text"."""
    lines = [[_cell("th", name) for name in header]]
    lines += [[_cell("td", value) for value in row] for row in rows]
    body = "".join(f"<tr>{''.join(line)}</tr>" for line in lines)
    return f'<table class="{kind}">{body}</table>'


def section(title: str, body: str | Figure, note: str = "") -> str:
    """`body` is markup or a plot."""
    body = image(png(body), title) if isinstance(body, Figure) else body
    return f"<section><h2>{html.escape(title)}</h2>{body}{paragraph(note, 'note')}</section>"


def in_pairs(sections: Iterable[str]) -> str:
    return f'<div class="pair">{"".join(sections)}</div>'


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    title = html.escape(re.sub(r"[\ud800-\udfff]", "?", title))
    body = "\n".join(parts)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} - hpc_rco</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")

"""A bar whose stress is known, and what its report says."""

import html.parser

from problems import cantilever, merged


def rows_of(markup):
    """The texts of all tables, row by row."""
    rows = []

    class Reader(html.parser.HTMLParser):
        def handle_starttag(self, tag, attributes):
            if tag == "tr":
                rows.append([])

        def handle_data(self, data):
            if self.lasttag in ("td", "th"):
                rows[-1].append(data)

    Reader().feed(markup)
    return rows


def bar(cells, **tables):
    """In tension by 6, with no Poisson effect: a solid cell's stress is 6 over the section."""
    force = [6, 0, 0][: len(cells)]
    config = cantilever(
        cells,
        material={"poisson": 0},
        loads=[{"name": "pull", "where": {"x": cells[0]}, "force": force}],
        scenarios={"count": None},
        design={"filter": "none"},
    )
    return merged(config, **tables)

"""What a reader sees of some HTML."""

import html
import re


def words(markup):
    return " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", markup)).split())


def _cells(markup):
    return [
        [words(cell) for cell in re.findall(r"(?s)<t[hd]\b.*?</t[hd]>", row)]
        for row in re.findall(r"(?s)<tr>.*?</tr>", markup)
    ]


def rows(markup):
    """Those of all tables, by their first cell."""
    return {first: rest for first, *rest in _cells(markup)}


def figures(markup):
    """A result's key figures, by label."""
    table = re.search(r'(?s)<table class="figures">.*?</table>', markup)
    return dict(zip(*_cells(table[0]), strict=True)) if table else {}

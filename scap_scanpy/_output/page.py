"""The parts of an HTML page that stands alone. Every text is escaped here, and nowhere else."""

from __future__ import annotations

import base64
import io
import numbers
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

DPI, SCREEN_DPI = 144, 96
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 78em; margin: 2em auto;
       padding: 0 1.5em; }
h1 { margin-bottom: 0; }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; }
p, li, figcaption { max-width: 52em; overflow-wrap: anywhere; }
nav a { margin-right: 1.2em; color: #0b5ea8; }
figure { display: inline-block; vertical-align: top; margin: 1em 1em 1em 0; max-width: 100%; break-inside: avoid; }
img { max-width: 100%; height: auto; }
figcaption { color: #555; font-size: 90%; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: 90%; }
th, td { padding: 0.25em 0.7em; text-align: left; vertical-align: top; border-bottom: 1px solid #e4e4e4; }
thead th { border-bottom: 2px solid #999; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
"""


def document(title: str, subtitle: str, sections: Mapping[str, Sequence[str]]) -> str:
    """`sections` has the parts under each heading, as the other functions return them."""
    links = [f'<a href="#{escape(heading.lower())}">{escape(heading)}</a>' for heading in sections]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>\n{paragraph(subtitle)}\n<nav>{' '.join(links)}</nav>",
    ]
    for heading, parts in sections.items():
        lines += [f'<h2 id="{escape(heading.lower())}">{escape(heading)}</h2>', *parts]
    return "\n".join([*lines, "</body>\n</html>\n"])


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def bullets(texts: Sequence[str], if_none: str) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>" if texts else paragraph(if_none)


def figure(ax: Axes, caption: str) -> str:
    """Embed the figure that holds `ax` as a PNG, and close it."""
    picture, whole = io.BytesIO(), ax.figure.figure
    box = whole.get_tightbbox().padded(0.1)
    whole.savefig(picture, format="png", dpi=DPI, bbox_inches=box, facecolor="white", transparent=False)
    plt.close(whole)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    image = f'<img src="{source}" width="{box.width * SCREEN_DPI:.0f}" alt="{escape(caption)}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def table(frame: pd.DataFrame) -> str:
    kinds = [' class="number"' * pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]

    def row(head: Any, values: Sequence[Any], tag: str) -> str:
        cells = [f"<{tag}{kind}>{escape(text)}</{tag}>" for kind, text in zip(kinds, values, strict=True)]
        return f"<tr><th>{escape(str(head))}</th>{''.join(cells)}</tr>"

    head = row(frame.index.name or "", [str(name) for name in frame.columns], "th")
    body = "\n".join(row(name, [*map(_text, values)], "td") for name, *values in frame.itertuples())
    return f'<div class="table"><table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody></table></div>'


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if pd.isna(value):
        return ""
    if isinstance(value, numbers.Real):
        return f"{value:,}" if isinstance(value, numbers.Integral) else f"{value:.2f}"
    return str(value)

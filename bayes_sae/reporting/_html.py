"""The pieces of a page that needs nothing outside itself. Every piece escapes the text that it is given."""

import io
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from bayes_sae.data._labels import spelling
from bayes_sae.plots import _style as style
from bayes_sae.results._display import figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68rem; margin: 2rem auto;
  padding: 0 1.2rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin-bottom: .4rem }
h2 { font-size: 1.2rem; margin-top: 2.4rem; padding-bottom: .2rem; border-bottom: 1px solid #ccc }
p { max-width: 48rem }
nav a { color: #0072B2; margin-right: 1rem; display: inline-block }
pre { background: #f6f6f6; padding: .7rem 1rem; white-space: pre-wrap; font-size: .85rem }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .4rem .8rem }
.aside, figcaption, footer { color: #595959; font-size: .9rem }
.table { overflow: auto; max-height: 46rem; width: fit-content; max-width: 100%; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .75rem; text-align: right; border-bottom: 1px solid #e8e8e8 }
td { white-space: nowrap }
th:first-child { text-align: left; max-width: 20rem }
tbody th { font-weight: normal }
thead th { position: sticky; top: 0; background: #f0f0f0 }
.caution td:last-child { background: #fdf0cf }
.unreliable td:last-child { background: #f8d9c4; font-weight: 600 }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr)); gap: 1.5rem 2rem;
  margin: 1rem 0 }
figure { margin: 0; break-inside: avoid }
img { width: 100%; height: auto }
footer { margin-top: 3rem }
@media (max-width: 30rem) { table { font-size: .8rem } th, td { padding: .2rem .35rem }
  th:first-child { min-width: 5.5rem; max-width: 7rem; overflow-wrap: anywhere }
  tbody th:first-child { position: sticky; left: 0; background: #fff } thead th { z-index: 1 } }
@page { margin: 12mm }
@media print { .table { max-height: none; overflow: visible } nav { display: none } h2 { break-after: avoid }
  body { margin: 0; padding: 0; font-size: 13px } table { font-size: .68rem } th, td { padding: .15rem .35rem }
  .figures { grid-template-columns: 1fr 1fr } tr { break-inside: avoid } }
"""


def page(title: str, lead: Iterable[str], sections: Mapping[str, Iterable[str]], footer: str) -> str:
    """The whole document. `lead` and the sections' contents are pieces from this module."""
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title>\n<style>{_CSS}</style>\n</head>\n<body>\n<h1>{escape(title)}</h1>",
            "<nav>" + " ".join(f'<a href="#{anchors[name]}">{escape(name)}</a>' for name in sections) + "</nav>",
            *lead,
            *(
                "\n".join([f'<section id="{anchors[name]}">\n<h2>{escape(name)}</h2>', *pieces, "</section>"])
                for name, pieces in sections.items()
            ),
            f"<footer>{escape(footer)}</footer>\n</body>\n</html>\n",
        ]
    )


def paragraph(words: str, kind: str = "") -> str:
    """Running text, or an "aside" or a "warning"."""
    return f'<p class="{kind}">{escape(words)}</p>' if kind else f"<p>{escape(words)}</p>"


def preformatted(lines: Iterable[str]) -> str:
    """Lines that keep their spacing."""
    return "<pre>" + escape("\n".join(lines)) + "</pre>"


def table(frame: pd.DataFrame, row_kinds: Iterable[str] | None = None) -> str:
    """A table that scrolls under its header when it is long."""
    names = [*("" if name is None else name for name in frame.index.names), *frame.columns]
    header = "".join(f'<th scope="col">{escape(str(name))}</th>' for name in names)
    rows = []
    for kind, (label, *cells) in zip(row_kinds or [""] * len(frame), frame.itertuples(name=None), strict=True):
        start = f'<tr class="{kind}">' if kind else "<tr>"
        parts = label if frame.index.nlevels > 1 else [label]
        heads = "".join(f"<th>{escape(spelling(part))}</th>" for part in parts)
        rows.append(f"{start}{heads}{''.join(f'<td>{_cell(c)}</td>' for c in cells)}</tr>")
    body = "\n".join(rows)
    return f'<div class="table"><table><thead><tr>{header}</tr></thead><tbody>\n{body}\n</tbody></table></div>'


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    return figure(value) if isinstance(value, float) else escape(str(value))


def picture(draw: Callable[..., Any], caption: str, height: float = style.HEIGHT) -> str:
    """What `draw(ax=...)` draws, as an embedded image. Its text is left to the browser, which knows more scripts."""
    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "bayes-sae"}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas = Figure((5.8, 0.9 * height), layout="constrained")
        draw(ax=canvas.add_subplot())
        canvas.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{b64encode(buffer.getvalue()).decode()}"
    words = escape(caption)
    return f'<figure><img alt="{words}" src="{source}"><figcaption>{words}</figcaption></figure>'


def grid(pictures: Iterable[str]) -> str:
    """Pictures side by side, where the window is wide enough."""
    return '<div class="figures">' + "\n".join(pictures) + "</div>"

"""One way of printing, for terminals and notebooks."""

from html import escape

import pandas as pd


class Displayed:
    """Prints as a title, some lines of text and some tables."""

    def _display(self) -> tuple[str, list[str], dict[str, pd.DataFrame]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, lines, tables = self._display()
        parts = ["\n".join([title, *(f"  {line}" for line in lines)])]
        for name, table in tables.items():
            parts.append(f"{name}\n{table.to_string(max_rows=60, min_rows=12, float_format=figure)}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        title, lines, tables = self._display()
        text = escape("\n".join(lines))
        parts = [f"<p><strong>{escape(title)}</strong></p>", f"<pre>{text}</pre>" if lines else ""]
        for name, table in tables.items():
            parts.append(f"<p><em>{escape(name)}</em></p>{table.to_html(max_rows=12, float_format=figure)}")
        # The two classes stop Jupyter from reading a label such as "$5 to $10" as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def figure(value: float) -> str:
    """Four significant digits, or all the whole digits of a large number."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e13 else f"{value:#.4g}"

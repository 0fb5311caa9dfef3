"""A table of text cells, and its rendering. Every cell is escaped for its format."""

import html
import math
from dataclasses import dataclass

_LATEX = str.maketrans(
    {
        **{char: f"\\{char}" for char in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After the \\ that ends a row, LaTeX would read these as its arguments.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
    }
)


def number(value: float) -> str:
    """Four decimals, or scientific notation where that would hide the value."""
    if math.isnan(value):
        return ""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.3e}"


def statistic(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f}"


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


@dataclass(frozen=True)
class Table:
    """The first column holds names and is aligned left; the others are aligned right."""

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    def text(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        head, *body = (
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in lines
        )
        return "\n".join([head, "-" * (sum(widths) + 2 * len(widths) - 2), *body])

    def html(self) -> str:
        body = "".join(_html_row(row, "td") for row in self.rows)
        return f"<table><thead>{_html_row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"

    def latex(self) -> str:
        head, *body = (
            " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"
            for row in (self.header, *self.rows)
        )
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}"
        return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def printable(text: str) -> str:
    """Keep control characters in a name from moving the terminal's cursor."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def escape_html(text: str) -> str:
    """Escape markup, and the dollar signs that a notebook would typeset as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _html_row(cells: tuple[str, ...], tag: str) -> str:
    parts = (
        f'<{tag} style="text-align:{"right" if j else "left"}">{escape_html(cell)}</{tag}>'
        for j, cell in enumerate(cells)
    )
    return f"<tr>{''.join(parts)}</tr>"

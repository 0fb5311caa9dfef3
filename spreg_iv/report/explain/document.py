"""`Explanation`: the layout of an account of a fit."""

import textwrap
from dataclasses import dataclass

from spreg_iv.report.explain.markup import Line, escaped, latex

_WIDTH = 88
_GLUE = "\0"
"""Stands for the spaces at which a line must not break."""


@dataclass(frozen=True)
class Section:
    """A heading, displayed equations, paragraphs and a list, in that order."""

    heading: str
    equations: tuple[str, ...] = ()
    paragraphs: tuple[Line, ...] = ()
    items: tuple[Line, ...] = ()
    numbered: bool = False

    def text(self) -> str:
        blocks = [
            "\n".join(f"    {equation}" for equation in self.equations),
            *(_wrap(line, "") for line in self.paragraphs),
            "\n".join(_wrap(line, lead) for lead, line in self._listed()),
        ]
        return f"{self.heading}\n{'-' * len(self.heading)}\n" + "\n\n".join(filter(None, blocks))

    def markdown(self) -> str:
        equations = r", \qquad ".join(map(latex, self.equations))
        blocks = [
            f"#### {self.heading}",
            equations and f"$${equations}$$",
            *(line.markdown() for line in self.paragraphs),
            "\n".join(lead + line.markdown() for lead, line in self._listed()),
        ]
        return "\n\n".join(filter(None, blocks))

    def _listed(self) -> list[tuple[str, Line]]:
        return [(f"{j}. " if self.numbered else "- ", x) for j, x in enumerate(self.items, 1)]


@dataclass(frozen=True, repr=False)
class Explanation:
    """An account of a fit. It prints as text, and a notebook typesets it."""

    _title: str
    _sections: tuple[Section, ...]

    def to_text(self) -> str:
        """The account as plain text, with the mathematics in Unicode."""
        head = f"{self._title}\n{'=' * len(self._title)}"
        return "\n\n".join([head, *(section.text() for section in self._sections)])

    def to_markdown(self) -> str:
        """The account as Markdown, with the mathematics in LaTeX between dollar signs."""
        head = f"### {escaped(self._title)}"
        return "\n\n".join([head, *(section.markdown() for section in self._sections)])

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_markdown_(self) -> str:
        return self.to_markdown()


def _wrap(line: Line, lead: str) -> str:
    return textwrap.fill(
        line.text(_GLUE),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    ).replace(_GLUE, " ")

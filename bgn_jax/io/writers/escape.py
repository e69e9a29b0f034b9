"""Keeps names from users' files as plain text in each output format."""

import re
from typing import Any

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    **{
        symbol: f"${command}$"
        for symbol, command in zip(
            "τσ≤≥−‖²¹",
            [r"\tau", r"\sigma", r"\le", r"\ge", "-", r"\|", "^2", "^1"],
            strict=True,
        )
    },
}


def printable(text: str) -> str:
    """Without control characters, which move a terminal's cursor and are illegal in XML."""
    return "".join(character if character.isprintable() else " " for character in text)


def csv_cell(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if not isinstance(value, str):
        return value
    return re.sub(r"^(?=\s*[=+\-@])", "'", printable(value))


def latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))

"""Numbers as people write them."""

import re

import numpy as np

from bgn_jax.io.outline import tell

# Fortran writes D for E, and drops the letter from a three-digit exponent.
_EXPONENT = r"(?:[eEdD][+\-−]?[0-9]+|(?<=[0-9]{4})[+-][0-9]{3})?"
_GROUPED = r"[0-9]{1,3}(?:[.,'’ \xa0\u202f][0-9]{3})+"
is_number = re.compile(
    rf"[+\-−]?(?:(?:[0-9]+|{_GROUPED})(?:[.,][0-9]*)?|[.,][0-9]+){_EXPONENT}"
).fullmatch

_PLAIN = str.maketrans({"−": "-", "d": "e", "D": "e"} | dict.fromkeys("'’ \xa0\u202f"))


def _decimal_mark(tokens: list[str], lines: list[int], delimiter: str | None) -> str:
    """Tells the decimal mark from a thousands separator, or says where that can't be done."""
    text = "\n".join(tokens)
    if "," not in text and (delimiter != ";" or "." not in text):
        return "."
    marked = {mark: [i for i, token in enumerate(tokens) if mark in token] for mark in ".,"}
    could_group = {
        mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+(\{other}[0-9]*)?").fullmatch
        for mark, other in (".,", ",.")
    }
    proofs = {
        mark: next((i for i in marked[mark] if not could_group[mark](tokens[i])), None)
        for mark in ".,"
    }
    proven = {mark: i for mark, i in proofs.items() if i is not None}
    if len(proven) == 1:
        return next(iter(proven))
    if proven:
        first, second = sorted(proven.values(), key=lambda i: lines[i])
        raise ValueError(
            f"Line {lines[second]} has {tokens[second]!r}, but line {lines[first]} has "
            f"{tokens[first]!r}. Use one decimal mark throughout."
        )
    mark = "," if marked[","] else "."
    if any(tokens[i].count(mark) > 1 for i in marked[mark]):
        return ".,".replace(mark, "")
    example = marked[mark][0]
    doubt = f"Line {lines[example]}: {tokens[example]!r} could have decimals or thousands."
    if any(mark not in token and len(token.lstrip("+-")) > 2 for token in tokens):
        raise ValueError(f"{doubt} Save the file without thousands separators.")
    if delimiter != ";":
        tell(f"{doubt} It is read with decimals.")
    return mark


def parse_numbers(tokens: list[str], lines: list[int], delimiter: str | None) -> np.ndarray:
    """The values of tokens that pass `is_number`. `lines` says where each stands."""
    mark = _decimal_mark(tokens, lines, delimiter)
    text = "\n".join(tokens).translate(_PLAIN).replace(".,".replace(mark, ""), "").replace(",", ".")
    if re.search(r"[0-9][+-]", text):
        text = re.sub(r"(?<=[0-9])(?=[+-])", "e", text)
    values = np.array(text.split("\n"), float)
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(f"Line {lines[i]}: {tokens[i]!r} is too large. Correct it.")
    return values

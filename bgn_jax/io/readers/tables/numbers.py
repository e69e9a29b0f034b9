"""Numbers as people write them."""

import contextlib
import re

import numpy as np

from bgn_jax.io.notices import tell

# Fortran writes D for E, and drops the letter from a three-digit exponent.
_EXPONENT = r"(?:[eEdD][+\-−]?[0-9]+|(?<=[0-9]{4})[+-][0-9]{3})?"
_GROUPED = r"[0-9]{1,3}(?:[.,'’ \xa0\u202f][0-9]{3})+"
is_number = re.compile(
    rf"[+\-−]?(?:(?:[0-9]+|{_GROUPED})(?:[.,][0-9]*)?|[.,][0-9]+){_EXPONENT}"
).fullmatch

is_nan = re.compile(r"(?i)[+-]?nan|NA").fullmatch

_PLAIN = str.maketrans({"−": "-", "d": "e", "D": "e"} | dict.fromkeys("'’ \xa0\u202f"))


def _decimal_mark(tokens: list[str], lines: list[int], delimiter: str | None) -> str:
    """Tells the decimal mark from a thousands separator, or says where that can't be done."""
    text = "\n".join(tokens)
    if "," not in text and (delimiter in (",", None) or "." not in text):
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
    if mark == "," and delimiter != ";":
        tell(f"{doubt} It is read with decimals.")
    return mark


def parse_numbers(tokens: list[str], lines: list[int], delimiter: str | None) -> np.ndarray:
    """The tokens' values. `lines` says where each stands."""
    with contextlib.suppress(ValueError):
        values = np.fromiter(map(float, tokens), float, len(tokens))
        ordinary = np.isfinite(values).all() and "_" not in "".join(tokens)
        if ordinary and _decimal_mark(tokens, lines, delimiter) == ".":
            return values
    for token, line in zip(tokens, lines, strict=True):
        if not is_number(token):
            raise ValueError(f"Line {line}: {token[:40]!r} is not a finite number. Correct it.")
    mark = _decimal_mark(tokens, lines, delimiter)
    text = "\n".join(tokens).translate(_PLAIN).replace(".,".replace(mark, ""), "").replace(",", ".")
    text = re.sub(r"[+-](?<=[0-9].)", r"e\g<0>", text)
    values = np.array(text.split("\n"), float)
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(f"Line {lines[i]}: {tokens[i]!r} is too large. Correct it.")
    return values

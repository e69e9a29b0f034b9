"""Warnings about a source: where they arose, and one line for many of a kind."""

import contextlib
import re
from collections.abc import Iterator

from bgn_jax._warnings import collected, warn

# So many warnings of one kind are shown one by one.
MAX_ALIKE = 3
_PARTICULARS = re.compile(r""" \((['"]).*?\1\)|[-+]?\d[\d.,]*(e[-+]?\d+)?""")
_SUBJECT = re.compile(r"(?i)\b(outline|member|feature|shape|label|geometry|line|page) (\d+)")
_MAX_LISTED = 8


class ReadWarning(UserWarning):
    """A reader made a choice that the user should know of."""


class PartsWarning(ReadWarning):
    """A figure has parts or holes, which matters only if they evolve apart."""


class RunWarning(UserWarning):
    """Advice on a finished run."""


class FailureWarning(RunWarning):
    """One outline failed, or could not be run."""


def tell(message: str) -> None:
    warn(message, ReadWarning, stacklevel=2)


def tell_parts(what: str, parts: int, holes: int) -> None:
    if parts > 1 or holes:
        warn(
            f"{what} has {parts} part(s) and {holes} hole(s). Each becomes a separate curve, "
            "and they evolve without regard to each other, except with --track.",
            PartsWarning,
            stacklevel=2,
        )


def titled(what: str, name: str) -> str:
    return f"{what} ({name!r})" if name else what


@contextlib.contextmanager
def located(where: object) -> Iterator[None]:
    """Puts `where` in front of each ValueError and warning."""
    with collected() as notices:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from error
    for message, category in notices:
        warn(f"{where}: {message}", category, stacklevel=4)


def kind_of(message: str) -> str:
    """The message without its numbers and names, and without the file that it is about."""
    return _PARTICULARS.sub("", re.sub(r"\S*\.\w+\)?: ", "", message))


def _summary(messages: list[str]) -> str:
    subjects = [found for message in messages[1:] if (found := _SUBJECT.search(message))]
    numbers = list(dict.fromkeys(subject[2] for subject in subjects))
    listed = ", ".join([*numbers[:_MAX_LISTED], *["..."] * (len(numbers) > _MAX_LISTED)])
    which = f": {subjects[0][1].lower()} {listed}" if len(numbers) > 1 else ""
    return f"{messages[0]} ({len(messages) - 1:,} more like this{which})"


@contextlib.contextmanager
def summarised() -> Iterator[None]:
    """Gives the block's warnings at its end, and many of a kind as one."""
    with collected() as notices:
        yield
    kinds: dict[tuple[type[Warning], str], list[str]] = {}
    for message, category in notices:
        kinds.setdefault((category, kind_of(message)), []).append(message)
    for (category, _), messages in kinds.items():
        messages = list(dict.fromkeys(messages))
        for message in messages if len(messages) <= MAX_ALIKE else [_summary(messages)]:
            warn(message, category, stacklevel=4)

"""Which pixels are outside."""

import re

import numpy as np

from bgn_jax.io.notices import tell
from bgn_jax.io.readers.images.pixels import Page, Ranked, brightness, corners
from bgn_jax.io.readers.options import Background

_OPTION = "--background (background= in Python)"


def border(pixels: np.ndarray) -> np.ndarray:
    return np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])


def _value_of(choice: str | float) -> np.ndarray:
    """As red, green and blue."""
    if re.fullmatch(r"#([0-9a-fA-F]{6}){1,2}", text := str(choice)):
        return np.array([int(part, 16) for part in re.findall(f".{{{len(text) // 3}}}", text[1:])])
    try:
        return np.full(3, float(choice))
    except (TypeError, ValueError):
        raise ValueError(
            f"{_OPTION} must be dark, light, none, a pixel value or #rrggbb, not {choice!r}."
        ) from None


def is_light(levels: np.ndarray, values: np.ndarray, choice: Background) -> bool:
    """Whether the background of a mask has the level 1. `values` are the page's own."""
    if choice in ("dark", "light"):
        return choice == "light"
    if choice is not None:
        ends = (
            values[np.unravel_index(at, levels.shape)] for at in (levels.argmin(), levels.argmax())
        )
        to_dark, to_light = (np.abs(_value_of(choice) - end).sum() for end in ends)
        return bool(to_light < to_dark)
    share, light_corners = border(levels).mean(), (corners(levels) > 0.5).sum()
    # A tight crop leaves only the corners. Otherwise dark is the rule, unless it is rarer.
    light = bool(share > (1, 0.75, 0.75, 0.5, -1)[light_corners])
    is_sure = light_corners == 4 and share > 0.5 if light else light_corners == 0 or share < 0.25
    if not is_sure:
        chosen, other = ("light", "dark") if light else ("dark", "light")
        tell(
            f"Both shades reach the border. The {chosen} one is taken as the background; if that "
            f"is wrong, give {_OPTION} as {other}."
        )
    return light


def with_gaps_outside(page: Page, choice: Background) -> tuple[Page, Background]:
    """Gives the pixels without data the background's value, which is 0 unless chosen."""
    if page.missing is None or page.missing.all() or not page.missing.any():
        return page, choice
    # A palette's numbers are the data, and its colours only show them.
    values = page.values if page.indices is None else page.indices
    known = values[~page.missing]
    if choice in ("dark", "light"):
        fill = known.min(axis=0) if choice == "dark" else known.max(axis=0)
    elif choice == "none":
        fill = choice = float(known.min()) - 1
    else:
        fill = 0 if choice is None else _value_of(choice)[slice(3) if values.ndim == 3 else 0]
    values = np.where(
        page.missing.reshape(*values.shape[:2], *[1] * (values.ndim - 2)), fill, values
    )
    return page._replace(values=values, indices=None, has_zero_outside=True), choice


def _chosen_rank(image: Ranked, choice: str | float) -> int | None:
    if choice == "none":
        return None
    if choice in ("dark", "light"):
        shades = brightness(image.channels()) if image.is_coloured else image.values
        return int(shades.argmin() if choice == "dark" else shades.argmax())
    found = np.flatnonzero(np.isclose(image.channels(), _value_of(choice), 1e-7, 0).all(axis=1))
    if not len(found):
        tell(f"No pixel has the value {choice}, so there is no background.")
    return int(found[0]) if len(found) else None


def outside_rank(image: Ranked, choice: Background, has_zero_outside: bool) -> int | None:
    """The background of a label image, if it has one."""
    if choice is not None:
        return _chosen_rank(image, choice)
    shares = (
        np.bincount(border(image.ranks), minlength=len(image.values)) / border(image.ranks).size
    )
    most, zeros = int(shares.argmax()), np.flatnonzero(image.values == 0)
    if len(zeros) and (
        shares[zeros[0]] or shares[most] < 0.95 or (has_zero_outside and image.values[most] > 0)
    ):
        return int(zeros[0])
    if shares[most] <= 0.5:
        tell(
            f"No pixel is 0, so every value is taken as a label. {_OPTION} names one to leave out."
        )
        return None
    if image.name(most) not in ("255", "65535", "#ffffff") or shares[most] < 0.95:
        tell(
            f"The value {image.name(most)} fills most of the border, and is taken as the "
            f"background; if that is wrong, give {_OPTION} as another value, or as none."
        )
    return most

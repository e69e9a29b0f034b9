"""The CSV of a napari shapes layer. Its last two axes are the row and the column."""

import itertools

from bgn_jax.io.limits import check_points
from bgn_jax.io.outline import Outline, ellipse_points, unusable
from bgn_jax.io.readers.tables.numbers import parse_numbers
from bgn_jax.io.readers.tables.table import Table


def read_shapes(table: Table) -> list[Outline] | None:
    """None for another table."""
    header = [name.lower().replace("_", "-").replace(" ", "-") for name in table.header or []]
    axes = sorted((name, i) for i, name in enumerate(header) if name.startswith("axis-"))
    if not {"index", "shape-type"} <= set(header) or len(axes) < 2:
        return None
    *planes, y, x = (i for _, i in axes)
    tokens = [row[i] for i in (x, y) for row in table.rows]
    points = parse_numbers(tokens, table.lines * 2, table.delimiter).reshape(2, -1).T
    index, kinds, outlines = header.index("index"), header.index("shape-type"), []
    shapes: dict[str, list[int]] = {}
    for name, rows in itertools.groupby(enumerate(table.rows), lambda row: row[1][index]):
        shapes.setdefault(name, []).extend(i for i, _ in rows)
    for name, own in shapes.items():
        first, corners = table.rows[own[0]], points[own]
        kind, properties = first[kinds].lower(), {header[i]: first[i] for i in planes}
        if any(table.rows[row][i] != first[i] for row in own for i in planes):
            outlines.append(unusable("This shape does not lie in one plane of the image.", name))
        elif kind == "ellipse" and len(corners) == 4:
            check_points(len(outlines) * 256)
            sides = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
            outlines.append(
                Outline(ellipse_points(corners.mean(0), *sides), name, properties, True)
            )
        elif kind in ("polygon", "rectangle", "path", "polyline", "line"):
            outlines.append(
                Outline(corners, name, properties, True, kind in ("polygon", "rectangle"))
            )
        else:
            outlines.append(unusable(f"{kind!r} with {len(own)} points is no napari shape.", name))
    return outlines

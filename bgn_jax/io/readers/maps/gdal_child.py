"""A script: from the path of a map on standard input to its layers, as JSON on standard output."""

import json
import math
import os
import sys
import warnings
from typing import Any

import pyogrio
import pyogrio.raw


def _plain(value: Any, dtype: str) -> Any:
    """A column of integers or flags comes as floats if it has a gap."""
    if isinstance(value, float):
        if dtype.startswith("int") and abs(value) >= 2**53:
            warnings.warn("A column with gaps rounds its integers above 2^53.", RuntimeWarning, 1)
        cast = int if dtype.startswith("int") else bool if dtype == "bool" else float
        return None if math.isnan(value) else cast(value)
    if isinstance(value, bytes):
        return value.hex()
    return value.tolist() if hasattr(value, "tolist") else value


def _layer(path: str, index: int, options: dict[str, Any]) -> dict[str, Any]:
    meta, ids, shapes, columns = pyogrio.raw.read(
        path, layer=index, force_2d=True, datetime_as_string=True, **options
    )
    fields = zip(meta["fields"], columns, meta["dtypes"], strict=True)
    return {
        "crs": meta["crs"],
        "ids": None if ids is None else ids.tolist(),
        "shapes": [own.hex() if own else None for own in shapes],
        "fields": {
            name: [_plain(own, str(dtype)) for own in column.tolist()]
            for name, column, dtype in fields
        },
    }


def main() -> None:
    request = json.load(sys.stdin)
    os.chdir(request["folder"])
    layers = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for path in request["paths"]:
            for index, (name, kind) in enumerate(pyogrio.list_layers(path)):
                if kind is not None and "Point" not in kind:
                    is_wanted = request["layer"] in (None, name.casefold())
                    content = _layer(path, index, request["options"]) if is_wanted else {}
                    layers.append({"name": name, "path": path} | content)
    complaints = [str(own.message) for own in caught if own.category is RuntimeWarning]
    json.dump({"layers": layers, "complaints": complaints}, sys.stdout, default=str)


if __name__ == "__main__":
    main()

"""A script: from a .mat file on standard input to its arrays, as .npz on standard output."""

import io
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat


def _arrays(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names or value.dtype == object:
        for i, item in enumerate(value.ravel(order="F"), 1):
            own = f"{name}({i})" if value.size > 1 else name
            for field in value.dtype.names or [None]:
                yield from _arrays(item[field], f"{own}.{field}") if field else _arrays(item, own)
    elif value.dtype.kind in "biuf" and value.size > 1:
        yield name, value


def main() -> None:
    warnings.simplefilter("error")
    data = io.BytesIO(sys.stdin.buffer.read())
    variables = loadmat(data, mat_dtype=True)
    found = [
        own for name, value in variables.items() if name[0] != "_" for own in _arrays(value, name)
    ]
    packed = io.BytesIO()
    np.savez(packed, np.array([name for name, _ in found], str), *(array for _, array in found))
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    main()

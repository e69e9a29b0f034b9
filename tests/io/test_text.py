import warnings

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.io.read import read_outlines
from bgn_jax.io.readers.options import Reading
from tests.curves import star, thin_airfoil

A, B = np.round(star(12, (3, -2)), 5), np.round(star(9, (1200, 40), 30), 5)


@pytest.fixture
def read(tmp_path):
    def points(text, encoding="utf-8", **options):
        path = tmp_path / "outline.txt"
        path.write_bytes(text.encode(encoding))
        return [outline.points.tolist() for outline in read_outlines(path, Reading(**options))]

    return points


def rows(template, points=A, start=0):
    return "".join(template.format(x=x, y=y, i=i) + "\n" for i, (x, y) in enumerate(points, start))


@settings(max_examples=200)
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        [
            (",", "."),
            (", ", "."),
            (";", ","),
            (";", "."),
            ("\t", ","),
            ("\t", "."),
            ("   ", "."),
            (" ", ","),
        ]
    ),
    st.permutations(["x", "y", "index", "z", "id"]),
    st.sampled_from(["{}", '"{}"']),
    st.sampled_from([str.lower, str.upper]),
    st.sampled_from(["", "Zellränder, Versuch 3\n\n", "# 21 points; 2 outlines\n"]),
    st.sampled_from(["e", "E", "D"]),
)
def test_any_way_of_saving_gives_the_same_points(
    read, encoding, end, marks, order, quote, case, top, e
):
    delimiter, decimal = marks
    lines = [delimiter.join(quote.format(case(name)) for name in order)]
    for i, (number, (x, y)) in enumerate([(7, p) for p in A] + [(2, p) for p in B]):
        cells = {
            "x": f"{x:.10e}".replace("e", e),
            "y": f"{y:.5f}",
            "index": i,
            "z": 0.5,
            "id": number,
        }
        lines.append(delimiter.join(str(cells[name]).replace(".", decimal) for name in order))
    assert read((top + "\n".join(lines) + "\n").replace("\n", end), encoding) == [
        A.tolist(),
        B.tolist(),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "NACA 2412\n" + rows("{x} {y}"),
        *(
            f"{title}\n" + rows("{x} {y}")
            for title in ("20-32C", "64-212", "E 387.5", "M6 65", "HQ 1.0/10")
        ),
        "t,x,y\n" + rows("{i}.5,{x},{y}"),
        rows("{x} {y}", A[:6]) + "# lower side\n" + rows("{x} {y}", A[6:]),
        "12\n" + rows(" {x}\t {y}  # a note"),
        "V1,V2\n" + rows("{x},{y}"),
        "# y x\n" + rows("{y} {x}"),
        "Lat (deg),Lon (deg)\n" + rows("{y},{x}"),
        '"x" "y"\n' + rows('"{i}" {x} {y}'),
        ",x,y\n" + rows("{i},{x},{y}"),
        "id,x,y\n" + rows("{i},{x},{y}", start=1),
        "sep=;\nx;y;;\n" + rows("{x};{y};;").replace(".", ",") + ";;;\n",
        rows("{i} {x} {y} 0.0"),
        rows("{x},{y}\n"),
        rows("{x},{y}").replace("-", "−") + "exported on Monday\n",
    ],
)
def test_layouts_of_one_outline(read, text):
    assert read(text) == [A.tolist()]


@pytest.mark.parametrize(
    "text",
    [
        rows("{x} {y}") + "\n" + rows("{x} {y}", B),
        "first\n" + rows("{x} {y}") + "\nsecond\n" + rows("{x} {y}", B),
        "x,y\n" + rows("{x},{y}") + "x,y\n" + rows("{x},{y}", B),
        rows("{x} {y}") + "# cell 2\n" + rows("{x} {y}", B),
        "x;y;id\n" + rows("{x};{y};1") + "NA;NA;1\n" + rows("{x};{y};1", B),
        "n,id,x,y\n" + rows("5,7,{x},{y}") + "5,7,nan,nan\n" + rows("5,7,{x},{y}", B),
        "x,y,Time (s)\n" + rows("{x},{y},0.5") + rows("{x},{y},1.5", B),
        rows("1 {x} {y}") + rows("2 {x} {y}", B),
        rows("{i},{x},{y}") + rows("{i},{x},{y}", B),
        "cell,x,y\n"
        + rows("a,{x},{y}", A[:5])
        + "\n"
        + rows("a,{x},{y}", A[5:])
        + rows("b,{x},{y}", B),
    ],
)
def test_layouts_of_two_outlines(read, text):
    assert read(text) == [A.tolist(), B.tolist()]


@pytest.mark.parametrize("cut", range(1, len(A)))
def test_a_stray_empty_row_does_not_split_an_outline(read, cut):
    text = rows("{x} {y}", A[:cut]) + "\n" + rows("{x} {y}", A[cut:]) + "\n" + rows("{x} {y}", B)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*so it is ignored")
        assert read(text) == [A.tolist(), B.tolist()]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("{x} {y} {x}"), "Line 1: there are 3 columns.*--columns"),
        ("x1,y1,x2,y2\n" + rows("{x},{y},{x},{y}"), "several columns.*--columns"),
        ("x,y,z\n" + rows("{x},{y},0.5") + rows("{x},{y},1.5", B), "'z' may separate"),
        ("id,x,y,day\n" + rows("a,{x},{y},1") + rows("a,{x},{y},2", B), "'day' may separate"),
        (rows("{x} {y}", np.random.default_rng(0).permutation(star(60))), "not in order"),
        ("abc -2.1\n" + rows("{x} {y}"), "Line 1.*unreadable"),
        ("x,y\n" + rows("{x},{y}").replace(".", ","), "Line 1 names 2 columns"),
        ("1.5 nan\n" + rows("{x} {y}"), "Line 1.*NaN"),
        ("x,y\n#DIV/0!,2.5\n" + rows("{x},{y}"), "Line 2.*unreadable"),
        ("about 1.5,2.5\n" + rows("{x},{y}"), "Line 1.*unreadable"),
        (rows("{x} {y}") + "4.5\n", "Line 13"),
        (rows("{x} {y}") + "1 2 3\n", "Line 13 has 3 values"),
        (rows("{x} {y}") + "next one\n" + rows("{x} {y}", B), "Line 13.*between points"),
        ("916;603\n1.012;604\n1.010;700\n", "Line 2.*thousands"),
        ("1,5;2\n2.25;3\n4;1\n", "Line 2.*one decimal mark"),
        ("", "no rows"),
        ("\x00\x01\x02 binary", "not a text file"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_neighbouring_loops_raise_no_doubt(read):
    """Each ends a few points short of its start, and the next begins beside it."""
    loops = [np.round(star(60, (0.05 * i, 0))[:-3], 5) for i in range(3)]
    assert read("\n".join(rows("{x} {y}", own) for own in loops)) == [own.tolist() for own in loops]


def test_a_damaged_row_spoils_only_its_own_outline(read):
    assert read("id,x,y\n" + rows("a,{x},{y}") + "a,,3\n" + rows("b,{x},{y}", B)) == [
        [],
        B.tolist(),
    ]


def test_columns_settle_it(read):
    text = "a,b,c,d\n" + rows("{y},{x},{x},p") + rows("{y},{x},{x},q", B)
    assert read(text, columns="B,a,d") == read(text, columns=(3, 1, 4)) == [A.tolist(), B.tolist()]
    with pytest.raises(ValueError, match="no column 'e'"):
        read(text, columns="a,e")


def test_an_open_path_gets_a_warning(read):
    with pytest.warns(UserWarning, match="open path"):
        read(rows("{x} {y}", star(100)[:50]))


def test_selig_and_lednicer_give_the_same_airfoil(tmp_path):
    upper, lower = thin_airfoil(31)[0], thin_airfoil(27)[1]
    line = " {x:.7f} {y:.7f}"
    (tmp_path / "s.dat").write_text("NACA 0004\n" + rows(line, [*upper[::-1], *lower[1:]]))
    (tmp_path / "l.dat").write_text(
        f"NACA 0004\n 27. 31.\n\n{rows(line, upper)}\n{rows(line, lower)}"
    )
    (selig,), (lednicer,) = bgn.read_curves(tmp_path / "s.dat"), bgn.read_curves(tmp_path / "l.dat")
    np.testing.assert_array_equal(selig.nodes, lednicer.nodes)
    assert selig.elements == 55 + 1


def test_real_text_files(real_outlines):
    for name in ("clarky_selig.dat", "e850_lednicer.dat"):
        (curve,) = bgn.read_curves(real_outlines / name)
        assert shapely.Polygon(curve.nodes).is_valid
        assert np.ptp(curve.nodes[:, 0]) == 1
    with pytest.warns(UserWarning, match="Outline 8: The curve touches") as caught:
        cells = bgn.read_curves(real_outlines / "cells_first10.txt", degree=2)
    assert (len(cells), len(caught)) == (10, 1)

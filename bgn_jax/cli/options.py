"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Argument, Option

Number = TypeVar("Number", int, float)

PICTURE_FORMATS = (".png", ".pdf")
NETWORK_FORMATS = (".fe", ".tif", ".tiff", ".npy")
# Written out, since the library's own lists would import JAX. A test holds them equal.
SHAPE_NAMES = (
    "bean, cap, circle, ellipse, figure-eight, film, flower, rounded-rectangle, sphere, spiral, "
    "torus, voronoi"
)
FLOW_NAMES = (
    "curve-shortening, area-preserving, surface-diffusion, surface-diffusion:conserve-area, "
    "willmore, willmore:conserve-area, willmore:conserve-length, vesicle, affine"
)
ENERGY_NAMES = "k-fold:FOLDS,STRENGTH[,PHASE], ellipsoidal:GXX,GXY,GYY, faceted:SIDES[,EPSILON]"
END_NAMES = "fixed, axis, wall[:angle=DEGREES,mobility=M,x=X,y=Y,tilt=DEGREES]"
SCHEME_NAMES = (
    "classical, predictor-corrector, extrapolated:2, extrapolated:3, extrapolated:4, dziuk, "
    "stabilized, deturck:ALPHA"
)
OUTLINE_FORMATS = (".txt", ".csv", ".geojson", ".json", ".gpkg", ".svg")
EVOLVE_FORMATS = (
    *OUTLINE_FORMATS,
    ".npz",
    ".pvd",
    ".stl",
    ".png",
    ".pdf",
    ".gif",
    *NETWORK_FORMATS,
)

Source = Annotated[
    str,
    Argument(help=f"An outline file, or a shape such as film:width=60,height=1: {SHAPE_NAMES}."),
]
Time = Annotated[float | None, Option(help="The end time.")]
AreaFraction = Annotated[
    float | None,
    Option(
        help="End when the exact flow has this share of its area left; 0 runs to extinction. "
        "[default: 0.5]"
    ),
]
Steps = Annotated[int | None, Option(help="Take this many equal steps, without error control.")]
Tol = Annotated[
    float | None,
    Option(help="Each step's error, relative to the size. [default: 1e-5; tracked grains, 1e-3]"),
]
Elements = Annotated[int | None, Option(help="The element count. [default: to suit the outline]")]
Remesh = Annotated[
    bool | None,
    Option(
        "--remesh/--no-remesh",
        help="Place the nodes anew where they are needed. [default: if the first mesh won't do]",
        show_default=False,
    ),
]
MaxStep = Annotated[float | None, Option(help="The longest step under error control.")]
Degree = Annotated[int | None, Option(help="The polynomial degree. [default: 1]")]
FlowName = Annotated[str | None, Option(help=f"{FLOW_NAMES}. [default: the first]")]
EnergyName = Annotated[str | None, Option(help=f"A surface energy: {ENERGY_NAMES}.")]
SchemeName = Annotated[
    str | None,
    Option(help=f"{SCHEME_NAMES}. [default: classical for equal steps, else extrapolated:2]"),
]
Columns = Annotated[
    str | None,
    Option(
        help="The x, y and any id columns of a table, by header or number from 1: lon,lat or 2,3,1."
    ),
]
Background = Annotated[
    str | None,
    Option(
        help="Of an image: dark, light, none, a pixel value or #rrggbb. [default: by its border]"
    ),
]
Calibrated = Annotated[
    bool, Option("--calibrated", help="Apply an image's georeference or pixel size.")
]
Layer = Annotated[
    str | None, Option(help="The layer of a map, a CAD drawing or a workbook. [default: all]")
]
StopAtContact = Annotated[
    bool,
    Option(
        "--stop-at-contact",
        help="End a run where its curve first meets itself, a wall or the axis.",
    ),
]
Track = Annotated[
    bool,
    Option("--track", help="Follow curves as they split, merge and vanish; a network too."),
]
AsNetwork = Annotated[
    bool, Option("--network", help="Evolve regions that share borders as one network of edges.")
]
Open = Annotated[bool, Option("--open", help="Keep open paths open.")]
Ends = Annotated[
    str | None,
    Option(
        help=f"The ends of open paths, or FIRST/LAST: {END_NAMES}. Implies --open. [default: fixed]"
    ),
]
Axisymmetric = Annotated[
    bool, Option("--axisymmetric", help="Evolve the surface that a curve sweeps out about x = 0.")
]
Device = Annotated[
    str, Option(help="cpu, gpu, or auto: a GPU if there is one and the work is large enough.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]

StudyTime = Annotated[float | None, Option(help="The end time. [default: to suit the curve]")]
Degrees = Annotated[str, Option("--degrees", "--degree", help="Polynomial degrees.")]
Mesh = Annotated[str, Option(help="uniform or quasi-uniform.")]
Modes = Annotated[
    int | None, Option(help="Fourier modes of the reference solution. [default: enough]")
]
Smooth = Annotated[
    float | None,
    Option(help="First blur a rough outline over this share of its length, such as 0.02."),
]
StudyOutputs = Annotated[
    list[Path] | None,
    Option(
        "--output", "-o", help="Write .csv, .json, .tex, or a plot as .png or .pdf. Repeatable."
    ),
]


def numbers(option: str, text: str | None, kind: Callable[[str], Number]) -> list[Number] | None:
    try:
        return None if text is None else [kind(item) for item in text.split(",")]
    except ValueError:
        raise ValueError(
            f"{option} takes numbers with commas between them, not {text!r}."
        ) from None

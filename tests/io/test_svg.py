import numpy as np
import pytest

from tests.curves import approx
from tests.reading import named_areas, polygons

BOX = '<rect id="r" x="10" y="20" width="30" height="10" {}/>'
PLAIN = BOX.format("")
SHOWN = BOX.format('stroke="red" visibility="visible"')


@pytest.fixture
def drawing(saved):
    head = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:o="urn:other" viewBox="0 0 200 100">'
    return lambda body: saved("a.svg", f"{head}{body}</svg>")


@pytest.mark.parametrize(
    "body",
    [
        *map(BOX.format, ['opacity="0"', 'style="fill:transparent"', 'fill-opacity="0.0"']),
        *map(BOX.format, ['fill="#00000000"', 'fill="none" stroke="red" stroke-width="0"']),
        *map(BOX.format, ['visibility="collapse"', 'systemLanguage="xx"']),
        *(
            f"<{tag}>{BOX.format('')}</{tag.split()[0]}>"
            for tag in ('g fill="none"', "o:g", "symbol", "mask")
        ),
        "<style>/* a */ svg > .a { display: none !important }</style>"
        + BOX.format('class="b a" style="display:inline"'),
        '<clipPath id="c"><rect width="5" height="5"/></clipPath>'
        + BOX.format('clip-path="url(#c)"'),
        '<rect width="9" height="0"/><line x2="5" y2="5"/><use href="#missing"/>',
    ],
)
def test_what_a_viewer_does_not_draw_is_no_outline(drawing, body):
    assert named_areas(drawing(f'{body}<path id="kept" d="M0 0h2v2z"/>')) == [("kept", 2)]


@pytest.mark.parametrize(
    ("body", "bounds"),
    [
        (f'<g fill="none" visibility="hidden">{SHOWN}</g>', (10, 20, 40, 30)),
        (BOX.format('style="transform: translate(10%, 1pc) scaleX(2)"'), (40, 36, 100, 46)),
        (
            BOX.format(
                'style="transform:rotate(.25turn);transform-box:fill-box;transform-origin:50%"'
            ),
            (20, 10, 30, 40),
        ),
        (
            f'<svg x="50%" width="100" height="100" viewBox="0 0 50 25">{PLAIN}</svg>',
            (120, 65, 180, 85),
        ),
        (
            '<svg width="100" height="50" viewBox="0 0 50 50" '
            f'preserveAspectRatio="xMinYMin slice">{PLAIN}</svg>',
            (20, 40, 80, 50),
        ),
        (
            f'<defs fill="none">{PLAIN}</defs><use href="#r" x="5" transform="scale(2)"/>',
            (30, 40, 90, 60),
        ),
        (
            '<clipPath id="c"><rect width="25" height="99"/></clipPath>'
            + BOX.format('clip-path="url(#c)" transform="translate(1)"'),
            (11, 20, 26, 30),
        ),
        (
            f'<switch><g requiredExtensions="a"/><g>{PLAIN}</g><circle r="4"/></switch>',
            (10, 20, 40, 30),
        ),
        ('<polygon points="1.,1. 5.e0,1 5,4."/>', (1, 1, 5, 4)),
    ],
)
def test_what_it_draws_lies_where_it_draws_it(drawing, body, bounds):
    (polygon,) = polygons(drawing(body))
    np.testing.assert_allclose(polygon.bounds, bounds, atol=1e-12)


@pytest.mark.parametrize(
    "body",
    [
        *map(BOX.format, ['style="transform: rotateY(30deg)"', 'style="translate: 4px"']),
        '<circle r="2em"/>',
        '<use href="other.svg#r"/>',
        '<mask id="m"><rect width="20" height="99" fill="gray"/></mask>'
        + BOX.format('mask="url(#m)"'),
    ],
)
def test_what_cannot_be_placed_is_refused_and_blocks_no_other(drawing, body):
    (_, problem), (_, area) = named_areas(drawing(f'{body}<path d="M0 0h2v2z"/>'))
    assert ("can't be placed" in problem, area) == (True, approx(2))


def test_a_shape_outside_the_picture_is_left_out(drawing):
    with pytest.warns(UserWarning, match="outside the picture"):
        assert len(polygons(drawing(BOX.format("") + '<circle cx="-9" r="4"/>'))) == 1

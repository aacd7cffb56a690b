"""Draw docs/images/constellation.svg from the real geometry of 4+12 APSK.

Run it with `python docs/tools/drawings.py`. `schematic.py` draws the controller, and the
other drawings are written by hand.
"""

import cmath
import math
from collections.abc import Iterator
from pathlib import Path

from sim.constellation import Apsk, design

IMAGE = Path(__file__).parents[1] / "images" / "constellation.svg"
ELEMENTS = 128
RADIUS_PX = 100
COLOURS = ("#1f2937", "#0072b2", "#d55e00", "#009e73")
"""One for each pattern."""


def text(at: complex, words: str, attributes: str = "") -> str:
    """Words centred on `at`, whose real and imaginary parts are x and y in pixels."""
    return f'<text x="{at.real:.0f}" y="{at.imag:.0f}" {attributes}>{words}</text>'


def dot(at: complex, colour: str, label: str = "") -> str:
    """A constellation point, with the number of its pattern inside."""
    circle = f'<circle cx="{at.real:.1f}" cy="{at.imag:.1f}" r="10" fill="{colour}"/>'
    return circle + text(at + 5j, label, 'fill="white" font-size="13"') if label else circle


def plane(centre: complex, radii: list[float], title: str, caption: str) -> Iterator[str]:
    """An empty IQ plane with its rings."""
    x, y = centre.real, centre.imag
    yield f'<path d="M{x - 120:g} {y:g}h240M{x:g} {y - 120:g}v240" stroke="#9ca3af"/>'
    for radius in radii:
        yield (
            f'<circle cx="{x:g}" cy="{y:g}" r="{RADIUS_PX * radius:.1f}" fill="none" '
            'stroke="#9ca3af" stroke-dasharray="3 4"/>'
        )
    yield text(centre + 127 + 5j, "I", 'fill="#6b7280"')
    yield text(centre - 126j, "Q", 'fill="#6b7280"')
    yield text(centre - 170j, title, 'font-weight="bold" font-size="16"')
    yield text(centre - 150j, caption)


def drawing(apsk: Apsk) -> Iterator[str]:
    """The PSK symbols, times the patterns' fields, make the received constellation."""
    yield (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 380" width="900" height="380" '
        'font-family="sans-serif" font-size="14" text-anchor="middle" fill="#1f2937">'
    )
    yield '<rect width="900" height="380" fill="white"/>'
    left, middle, right = (x + 200j for x in (140, 450, 760))
    radii, count = apsk.radii.tolist(), apsk.psk * apsk.patterns
    yield from plane(left, [1], "The transmitter sends x", f"one of A = {apsk.psk} PSK symbols")
    yield from plane(
        middle, radii, "The surface sets the field", f"one of P = {apsk.patterns} patterns"
    )
    yield from plane(right, radii, "The analyser receives y", f"one of M = {count} APSK points")
    yield text((left + middle) / 2 + 4 + 11j, "×", 'font-size="32"')
    yield text((middle + right) / 2 + 4 + 11j, "=", 'font-size="32"')

    symbols = [cmath.rect(1, math.tau * step / apsk.psk) for step in range(apsk.psk)]
    for symbol in symbols:
        yield dot(left + RADIUS_PX * symbol, "#6b7280")
    lit = apsk.ring_elements(ELEMENTS)
    for pattern, point in enumerate(apsk.pattern_points):
        # In a picture, y grows downwards.
        offset, colour = RADIUS_PX * complex(point).conjugate(), COLOURS[pattern]
        yield dot(middle + offset, colour, str(pattern))
        yield from (dot(right + offset * symbol, colour, str(pattern)) for symbol in symbols)

        key = 40 + 220 * pattern + 354j
        ring, psi_deg = apsk.pattern_ring[pattern], math.degrees(apsk.pattern_psi[pattern])
        words = f"{lit[ring]} elements, ψ = {psi_deg:.0f}°"
        yield dot(key, colour, str(pattern))
        yield text(key + 18 + 5j, words, 'text-anchor="start"')
    yield "</svg>"


if __name__ == "__main__":
    IMAGE.write_text("\n".join(drawing(design((4, 12), 4))) + "\n", "utf-8")

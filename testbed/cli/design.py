"""Design a constellation and show its bit mapping."""

import cmath
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from testbed.cli.arguments import positive
from testbed.cli.output import Output, columns
from testbed.errors import InputError

if TYPE_CHECKING:
    from sim.search_bound import Complex

EXAMPLES = (
    "ris design --rings 4+12 --psk 4",
    "ris design --rings 8+24+32 --psk 8 --gain 10",
    "ris design --rings 8+24+32 --psk 8 --shape free --labelling best",
)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--rings", default="4+12", help="points on each ring, inner first (default 4+12)")
    add("--psk", type=positive, default=4, metavar="A", help="the transmitter's order (default 4)")
    add("--elements", type=positive, default=128, metavar="N", help="surface size (default 128)")
    add("--gain", type=float, metavar="XI", help="an active surface's amplitude gain")
    add(
        "--shape",
        choices=("rings", "search", "free"),
        default="rings",
        help="the given rings (default), or as many points on searched rings or placed freely",
    )
    add(
        "--labelling",
        choices=("table", "best"),
        default="table",
        help="the paper's Table I (default), or labels searched for a lower BER",
    )


def execute(arguments: Namespace, output: Output) -> None:
    try:
        facts = _facts(arguments)
    except ValueError as error:
        raise InputError(str(error)) from error
    output.result(facts, _lines(facts))


def _facts(arguments: Namespace) -> dict[str, Any]:
    import numpy as np

    from sim.constellation import design, parse_rings
    from sim.labelling import ber_ratio, best_labelling
    from sim.mapping import compose, psk_symbols
    from sim.schemes import from_points
    from sim.search import best_rings, free_points
    from sim.search_bound import required_snr_db

    psk, elements, gain = arguments.psk, arguments.elements, arguments.gain
    plain = design(parse_rings(arguments.rings), psk)
    if arguments.shape == "rings":
        shaped = plain.pattern_points
        # Refuses a surface too small to tell the rings apart.
        plain.ring_elements(elements, gain)
    elif arguments.shape == "search":
        shaped = best_rings(sum(plain.rings), psk).pattern_points
    else:
        shaped = free_points(sum(plain.rings), psk, np.random.default_rng(0)).pattern_points
    points = best_labelling(shaped, psk) if arguments.labelling == "best" else shaped

    made = from_points(points, psk, elements, gain)
    if _min_distance(compose(made.points(gain), psk)) < 1e-9:
        raise ValueError(f"with {elements} elements, some of the points coincide")
    lit = np.count_nonzero(made.weights if gain is None else made.amplified, axis=1).tolist()
    # Patterns with the same N_a are reported as one ring, however they were placed.
    counts, first, shares = np.unique(lit, return_index=True, return_counts=True)
    radii = np.abs(points[first])
    return {
        "shape": arguments.shape,
        "labelling": arguments.labelling,
        "rings": (shares * psk).tolist(),
        "psk": psk,
        "patterns": len(points),
        "elements": elements,
        "gain": gain,
        "unlit_reflect": gain is not None and gain > 1 and bool(made.weights.all()),
        "ratios": (radii[1:] / radii[:-1]).round(9).tolist(),
        "min_distance": _min_distance(compose(points, psk)),
        "ring_elements": counts.tolist(),
        "over_plain": {
            "rings": list(plain.rings),
            "power_saved_db": required_snr_db(plain.pattern_points, psk)
            - required_snr_db(shaped, psk),
            "ber_ratio": ber_ratio(points, shaped, psk) if arguments.labelling == "best" else 1.0,
        },
        "mapping": [
            {
                "bits": f"{_bits(active, psk)}|{_bits(pattern, len(points))}",
                "x_deg": _degrees(x),
                "lit": lit[pattern],
                "psi_deg": _degrees(point),
            }
            for active, x in enumerate(psk_symbols(psk))
            for pattern, point in enumerate(points)
        ],
    }


def _min_distance(points: "Complex") -> float:
    return min(float(abs(points[:i] - points[i]).min()) for i in range(1, len(points)))


def _degrees(point: complex) -> float:
    return round(math.degrees(cmath.phase(point)) % 360, 9) % 360


def _bits(label: int, count: int) -> str:
    return f"{label + count:b}"[1:]


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    kind = "free points" if facts["shape"] == "free" else "APSK"
    rings, over = "+".join(map(str, facts["rings"])), facts["over_plain"]
    yield f"{rings} {kind}, A = {facts['psk']}, P = {facts['patterns']}"
    yield f"Ring ratios: {', '.join(f'{ratio:.4g}' for ratio in facts['ratios']) or 'none'}"
    yield f"Minimum distance: {facts['min_distance']:.6f} of the outer radius"
    others = "reflect" if facts["unlit_reflect"] else "are OFF"
    yield f"N_a on each ring: {', '.join(map(str, facts['ring_elements']))}; the others {others}"
    if facts["shape"] != "rings":
        yield (
            f"Power saved over {'+'.join(map(str, over['rings']))}:"
            f" {over['power_saved_db']:z.2f} dB"
            " (union bound 1e-3, exact radii, no static path)"
        )
    if facts["labelling"] == "best":
        yield f"BER: {over['ber_ratio']:.3f} of that in Table I's order (union bound 1e-3)"
    yield ""
    rows = [
        [row["bits"], f"{row['x_deg']:g}°", str(row["lit"]), f"{row['psi_deg']:g}°"]
        for row in facts["mapping"]
    ]
    yield from columns([["bits", "phase of x", "N_a", "ψ"], *rows])

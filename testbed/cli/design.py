"""Design an APSK constellation and show its bit mapping."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from testbed.cli.arguments import positive
from testbed.cli.output import Output, columns
from testbed.errors import InputError

EXAMPLES = ("ris design --rings 4+12 --psk 4", "ris design --rings 8+24+32 --psk 8 --gain 10")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--rings", default="4+12", help="points on each ring, inner first (default 4+12)")
    add("--psk", type=positive, default=4, metavar="A", help="the transmitter's order (default 4)")
    add("--elements", type=positive, default=128, metavar="N", help="surface size (default 128)")
    add("--gain", type=float, metavar="XI", help="an active surface's amplitude gain")


def execute(arguments: Namespace, output: Output) -> None:
    from sim.constellation import design, parse_rings
    from sim.mapping import psk_symbols

    try:
        apsk = design(parse_rings(arguments.rings), arguments.psk)
        ring_elements = apsk.ring_elements(arguments.elements, arguments.gain)
    except ValueError as error:
        raise InputError(str(error)) from error
    facts = {
        "rings": list(apsk.rings),
        "psk": apsk.psk,
        "patterns": apsk.patterns,
        "elements": arguments.elements,
        "gain": arguments.gain,
        "unlit_reflect": arguments.gain is not None and apsk.unlit_reflect(arguments.gain),
        "ratios": list(apsk.ratios),
        "min_distance": apsk.min_distance,
        "ring_elements": list(ring_elements),
        "mapping": [
            {
                "bits": f"{_bits(active, apsk.psk)}|{_bits(pattern, apsk.patterns)}",
                "x_deg": round(math.degrees(math.atan2(x.imag, x.real)), 9) % 360,
                "lit": ring_elements[apsk.pattern_ring[pattern]],
                "psi_deg": round(math.degrees(apsk.pattern_psi[pattern]), 9),
            }
            for active, x in enumerate(psk_symbols(apsk.psk))
            for pattern in range(apsk.patterns)
        ],
    }
    output.result(facts, _lines(facts))


def _bits(label: int, count: int) -> str:
    return f"{label + count:b}"[1:]


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    yield f"{'+'.join(map(str, facts['rings']))} APSK, A = {facts['psk']}, P = {facts['patterns']}"
    yield f"Ring ratios: {', '.join(map(str, facts['ratios'])) or 'none'}"
    yield f"Minimum distance: {facts['min_distance']:.6f} of the outer radius"
    others = "reflect" if facts["unlit_reflect"] else "are OFF"
    yield f"N_a on each ring: {', '.join(map(str, facts['ring_elements']))}; the others {others}"
    yield ""
    rows = [
        [row["bits"], f"{row['x_deg']:g}°", str(row["lit"]), f"{row['psi_deg']:g}°"]
        for row in facts["mapping"]
    ]
    yield from columns([["bits", "phase of x", "N_a", "ψ"], *rows])

"""Draw docs/images/controller.svg, with the pin numbers of the firmware's config.py.

Run it with `python -m docs.tools.schematic`.
"""

from collections.abc import Iterator
from pathlib import Path

from drivers.firmware import config

IMAGE = Path(__file__).parents[1] / "images" / "controller.svg"
INK = "#1f2937"
PICO_LEFT, PICO_RIGHT = 250, 390
REGISTERS = (690, 900)
"""The left edges of a chain's nearest and farthest register."""


def text(x: int, y: int, words: str, anchor: str = "middle", extra: str = "") -> str:
    return f'<text x="{x}" y="{y + 4}" text-anchor="{anchor}" {extra}>{words}</text>'


def wire(path: str, extra: str = "") -> str:
    return f'<path d="{path}" fill="none" stroke="{INK}" stroke-width="1.5" {extra}/>'


def joint(x: int, y: int) -> str:
    return f'<circle cx="{x}" cy="{y}" r="3.5"/>'


def shape(path: str, fill: str = "white") -> str:
    return f'<path d="{path}z" fill="{fill}" stroke="{INK}" stroke-width="1.5"/>'


def part(x: int, y: int, width: int, height: int, name: str, name_y: int) -> str:
    outline = shape(f"M{x} {y}h{width}v{height}h{-width}", "#f3f4f6")
    return outline + text(x + width // 2, name_y, name, extra='font-weight="bold"')


def ground(x: int, y: int) -> str:
    return wire(f"M{x} {y}v6m-10 0h20m-16 4h12m-8 4h4")


def resistor(x: int, y: int, label: str, up: bool = False) -> str:
    """A resistor from the wire at (x, y) down to ground, or up to the supply."""
    sign = -1 if up else 1
    body = wire(f"M{x} {y}v{sign * 44}") + shape(f"M{x - 5} {y + sign * 12}h10v{sign * 24}h-10")
    end = wire(f"M{x - 9} {y - 44}h18") + text(x, y - 54, "3.3 V") if up else ground(x, y + 40)
    return joint(x, y) + body + end + text(x + 10, y + sign * 24, label, "start")


def buffer(x: int, y: int) -> str:
    return shape(f"M{x} {y - 13}l24 13l-24 13")


def pin(y: int, number: int | None, right: bool = True) -> str:
    if right:
        return text(PICO_RIGHT - 6, y, f"GP{number}", "end")
    return text(PICO_LEFT + 6, y, f"GP{number}", "start")


def chain(y: int, number: int) -> Iterator[str]:
    """One chain of registers, whose data line is at height `y`."""
    run = -(-config.ROWS * config.COLUMNS // config.CHAINS)
    yield pin(y, config.DATA_PIN + number)
    yield wire(f"M{PICO_RIGHT} {y}H{REGISTERS[0]}") + buffer(530, y)
    yield text(460, y - 12, f"data of chain {number}")
    yield wire(f"M{REGISTERS[0] + 130} {y}H{REGISTERS[1]}", 'stroke-dasharray="5 4"')
    for x, element in zip(REGISTERS, ((number + 1) * run - 1, number * run), strict=True):
        yield part(x, y - 34, 130, 104, "74HC595", y - 20)
        for row, name in enumerate(("SER", "SRCLK", "RCLK", "OE")):
            bar = 'text-decoration="overline"' * (name == "OE")
            yield text(x + 5, y + 19 * row, name, "start", bar)
        yield text(x + 125, y, "QH′", "end") + text(x + 125, y + 57, "QA–QH", "end")
        yield wire(f"M{x + 100} {y + 70}v18m-4 -7l4 7l4 -7")
        yield text(x + 90, y + 98, f"element {element}")
    for row, x in enumerate((610, 635, 660), 1):
        yield wire(f"M{x} {y + 19 * row}H{REGISTERS[0]}") + (
            joint(x, y + 19 * row) if number else ""
        )
        yield wire(f"M{REGISTERS[1] - 35} {y + 19 * row}H{REGISTERS[1]}", 'stroke-dasharray="5 4"')


def drawing() -> Iterator[str]:
    yield (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1060 800" width="1060" height="800" '
        f'font-family="sans-serif" font-size="13" fill="{INK}">'
    )
    yield '<rect width="1060" height="800" fill="white"/>'
    yield part(PICO_LEFT, 20, PICO_RIGHT - PICO_LEFT, 720, "Raspberry Pi Pico", 38)
    yield from chain(70, 0)
    yield text(460, 150, "⋮", extra='font-size="24"')
    yield text(860, 194, f"The {config.CHAINS} chains are wired alike.")
    yield from chain(250, config.CHAINS - 1)

    yield pin(370, config.CLOCK_PIN) + wire(f"M{PICO_RIGHT} 370H610V89") + buffer(530, 370)
    yield text(440, 358, "shift clock")
    yield pin(420, config.LATCH_PIN) + wire(f"M{PICO_RIGHT} 420H475M500 430H635V108")
    yield text(420, 408, "latch") + buffer(530, 430)
    yield pin(480, config.MARKER_PIN) + wire(f"M{PICO_RIGHT} 480H700M440 480V440H475")
    yield shape("M464 412q28 0 44 18q-16 18 -44 18q12 -18 0 -36") + text(485, 401, "74HC32")
    yield joint(440, 480) + resistor(470, 480, "4.7 kΩ")
    yield text(706, 480, "Marker, from the generator", "start")
    yield pin(610, config.BLANK_PIN) + wire(f"M{PICO_RIGHT} 610H660V127") + buffer(530, 610)
    yield resistor(420, 610, "10 kΩ", up=True)
    yield pin(680, config.POWER_PIN) + wire(f"M{PICO_RIGHT} 680H690") + resistor(470, 680, "4.7 kΩ")
    yield part(690, 640, 130, 80, "Load switch", 654) + text(695, 680, "EN", "start")
    for y, name, words in (
        (678, "IN", "From the amplifiers' supply"),
        (704, "OUT", "To the amplifiers"),
    ):
        yield text(815, y, name, "end") + wire(f"M820 {y}h30") + text(856, y, words, "start")

    yield text(PICO_LEFT + 6, 70, "USB", "start") + wire(f"M{PICO_LEFT} 70H150")
    yield text(144, 70, "Computer", "end")
    yield pin(250, config.START_PIN, right=False) + wire(f"M{PICO_LEFT} 250H150")
    yield text(144, 242, "Start, from a", "end") + text(144, 258, "radio's transmit pin", "end")
    yield resistor(180, 250, "4.7 kΩ")
    yield pin(480, config.SERVICE_PIN, right=False) + wire(
        f"M{PICO_LEFT} 480H200l-26 -12M170 480H150v14"
    )
    yield ground(150, 494) + text(185, 452, "Service jumper")
    yield (
        text(PICO_LEFT + 6, 680, "GND", "start")
        + wire(f"M{PICO_LEFT} 680H180v14")
        + ground(180, 694)
    )
    yield text(
        530,
        772,
        "Each triangle stands for buffers. Wires join only at dots. The logic chips' 3.3 V, ground "
        "and capacitors are not drawn, nor is SRCLR, which is tied high.",
    )
    yield "</svg>"


if __name__ == "__main__":
    IMAGE.write_text("\n".join(drawing()) + "\n", "utf-8")

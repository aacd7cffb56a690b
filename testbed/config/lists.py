"""Lists of numbers as people type them."""

import math

_LONGEST = 1000


def parse_list(text: str) -> list[float]:
    """Read `a,b,c` or `start:stop:step`, the stop included.

    >>> parse_list("-20:-16:2")
    [-20.0, -18.0, -16.0]
    """
    is_range = ":" in text
    try:
        numbers = [float(part) for part in text.replace("−", "-").split(":" if is_range else ",")]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)) or (is_range and len(numbers) != 3):
        raise ValueError(f"{text!r} is not a list such as 0,4,8 or start:stop:step")
    if not is_range:
        return numbers
    start, stop, step = numbers
    if step == 0 or (stop - start) / step < 0:
        raise ValueError(f"the step of {text!r} does not lead from its start to its stop")
    steps = (stop - start) / step + 1e-9
    if steps >= _LONGEST:
        raise ValueError(f"{text!r} has more than {_LONGEST} values")
    return [round(start + i * step, 9) for i in range(int(steps) + 1)]

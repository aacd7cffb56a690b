"""Your panel and its wiring. See docs/how-to/build-the-controller.md."""

ROWS = 8
COLUMNS = 16
STATES = 5  # Including the OFF state.
OFF_STATE: "int | None" = 4  # None if every state reflects.
AMPLIFIER_GROUP_SIZE = 1  # Elements on one enable line; 0 for no amplifiers.

CHAINS = 8  # From 1 to 8 chains of shift registers, which are filled at the same time.
SHIFT_HZ = 7_812_500  # 125 MHz / 16. Lower it for long wires; the top rate follows.

# GPIO numbers.
DATA_PIN = 2  # Of chain 0. The other chains take the numbers that follow.
CLOCK_PIN = 18
LATCH_PIN = 17
BLANK_PIN = 20
MARKER_PIN = 15
START_PIN: "int | None" = 16  # Starts the timer. None if it is not wired.
POWER_PIN = 14
SERVICE_PIN = 22

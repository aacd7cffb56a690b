"""The three programs of the Pico's programmable I/O (PIO), which runs without the processor.

`rp2.asm_pio` supplies the instructions' names, and hides this module's own while it assembles.
A number in brackets is a pause, in cycles. Flag 4 carries each edge from the counter to the
shifter.
"""

# ruff: noqa: F821
# mypy: disable-error-code="name-defined, call-overload, call-arg, index, type-var, arg-type"

import rp2

TIMER_DELAY_CYCLES = 4  # From the starting edge to the first pulse when X is 0; the input takes 2.
TIMER_PERIOD_CYCLES = 38  # From one pulse to the next when ISR is 0.


def shifter(chains: int, lanes: int) -> object:
    """Shift a row in, wait for the edge that latches it, and count that edge down in Y.

    ISR holds the number of shift clocks, less one. The side-set pin is the shift clock.
    """

    def program() -> None:
        label("row")
        mov(x, isr).side(0)
        label("bit")
        out(pins, lanes).side(0)
        jmp(x_dec, "bit").side(1)
        nop().side(0)[1]  # The registers need this long before they may be latched.
        irq(clear, 4).side(0)  # An edge that came sooner is left out of Y, which gives it away.
        wait(1, irq, 4).side(0)
        jmp(y_dec, "row").side(0)

    low = rp2.PIO.OUT_LOW
    return rp2.asm_pio(out_init=(low,) * chains, sideset_init=low, autopull=True)(program)


def counter() -> object:
    """Count every rising edge of the input pin down in X, and pass it on to the shifter."""

    def program() -> None:
        label("edge")
        wait(0, pin, 0)
        wait(1, pin, 0)
        irq(4)
        jmp(x_dec, "edge")

    return rp2.asm_pio()(program)


def timer() -> object:
    """After one rising edge of the input pin and a delay of X, pulse the latch Y + 1 times.

    ISR holds the period. Each step takes one bit from the queue, and a 1 makes it a cycle longer.
    """

    def program() -> None:
        wait(0, pin, 0)
        wait(1, pin, 0)
        label("pause")
        jmp(x_dec, "pause")
        set(pins, 1)[31]
        set(pins, 0)
        out(x, 1)
        jmp(not_x, "reload")
        nop()
        label("reload")
        mov(x, isr)
        jmp(y_dec, "pause")
        wait(1, irq, 5)  # Nothing sets this flag, so a second edge starts nothing.

    return rp2.asm_pio(set_init=rp2.PIO.OUT_LOW, autopull=True)(program)

"""Drivers for the devices of a bench: surfaces, amplifiers, supplies and RF instruments.

Start with `protocols`, which says what a driver of each role must do. Each device family then has
one module, such as `keysight_mxg` or `controller`. Drivers know nothing of the modulation.

The public modules are `protocols`, `errors`, `contract` (checks for your own driver), `serial_port`
and those of the device families. The folders `base` (code that families share) and `transport`
(SCPI over VISA) are internal. `firmware` runs on the controller board, not on the computer.
"""

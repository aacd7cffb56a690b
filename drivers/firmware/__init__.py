"""What runs on the controller board, in MicroPython.

Edit `config.py` for your panel. `core.py` is the protocol, and `layout.py` works out the board's
memory and speed. `programs.py` and `chains.py` drive the shift registers, `pico.py` joins the
parts, and `main.py` runs at boot.
"""

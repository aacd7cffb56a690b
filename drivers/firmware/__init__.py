"""What runs on the controller board, in MicroPython."""

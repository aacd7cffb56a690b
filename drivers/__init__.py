"""Speak to devices. Nothing here knows of APSK."""

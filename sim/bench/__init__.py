"""The virtual bench: device emulators around one shared RF scene."""

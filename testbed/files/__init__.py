"""Captures and calibrations on disk."""

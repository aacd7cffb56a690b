"""Captures as one HTML page, and as figures fit for a paper."""

"""Detect, count and compare with the prediction."""

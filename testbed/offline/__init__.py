"""Detect the symbols of stored captures again."""

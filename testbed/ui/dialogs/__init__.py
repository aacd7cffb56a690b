"""Dialogs. Each keeps the state of the bench in view."""

"""The published figures that only the hidden channel can give. Each topic takes minutes."""

import os
from importlib import import_module

import pytest


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("topic", ["band", "focus", "miso"])
def test_every_figure_meets_its_target(topic):
    figures = import_module(f"tests.figures.{topic}").figures
    if topic not in os.environ.get("RIS_FIGURES", "").split(","):
        pytest.skip(f"RIS_FIGURES={topic} measures these figures")
    measured = list(figures())
    for each in measured:
        print(f"| {each.what} | {each.value:.4g} {each.unit} | {each.target} | {each.beside} |")
    assert measured
    assert [each.what for each in measured if not each.met] == []

import pytest

from simulator import Simulation


@pytest.fixture
def warned(monkeypatch):
    """The warnings of every simulation in a test. One that repeats in a run counts once."""
    texts, warn = [], Simulation.warn

    def recording(sim, text):
        if text not in sim._warnings:
            texts.append(text)
        warn(sim, text)

    monkeypatch.setattr(Simulation, "warn", recording)
    return texts

import pytest

import panelcraft as pc
from support import panel_of, simulate


@pytest.fixture
def frame():
    return simulate()


@pytest.fixture
def panel(frame):
    return panel_of(frame)


@pytest.fixture
def grunfeld():
    return pc.datasets.panel("grunfeld")

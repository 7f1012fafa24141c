"""A user's text cannot break a line or steer a terminal from within a message."""

import pickle

import pandas as pd
import pytest

import panelcraft as pc


def test_an_error_spells_out_control_characters():
    frame = pd.DataFrame({"id": "\x1b[31m\n\u202ea", "t": [1, 1, 2], "y": [1.0, 2, 4], "x": [3.0, 1, 2]})
    with pytest.raises(pc.InputError) as caught:
        pc.FirstDifference("y ~ x", pc.Panel(frame, "id", "t")).fit()
    assert r"\x1b[31m\n\u202ea" in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_warning_spells_out_control_characters():
    frame = pd.DataFrame({"g\x1b": [1, 1, 2, 2, 3, 3], "t": [1, 2] * 3, "y": [1.0, 2, 4, 3, 7, 9], "x": [1, -1] * 3})
    with pytest.warns(pc.PanelcraftWarning, match=r"zero in every g\\x1b"):
        pc.Between("y ~ x", pc.Panel(frame, "g\x1b", "t")).fit()

"""Every family honours `ref=`: its fit is that of dummies which were made by hand."""

import pytest

import panelcraft as pc
from properties.catalogue import simulate
from support import close, panel_of

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")

FRAME = simulate(40, 40, 0.0).assign(season=lambda rows: rows.year % 4, size=lambda rows: 1.0 + rows.unit % 3)
FRAME = FRAME.assign(**{f"in{level}": FRAME["size"] * (FRAME.season == level) for level in (0, 2, 3)})
PANEL = panel_of(FRAME)
GMM = {"gmm": {"y": (2, 3)}, "collapse": True}

FITS = {
    "sur": lambda terms: pc.System({"a": f"y ~ {terms}", "b": "y2 ~ z1"}, PANEL, method="sur", effects="entity"),
    "3sls": lambda terms: pc.System({"a": f"y ~ y2 + {terms}", "b": "y2 ~ y + z1 + z2"}, PANEL, effects="entity"),
    "fiml": lambda terms: pc.System(
        {"a": f"y ~ y2 + x1 + {terms}", "b": "y2 ~ y + z1 + z2"}, PANEL, method="fiml", effects="entity"
    ),
    "difference gmm": lambda terms: pc.DynamicGMM(f"y ~ lag(y) + {terms}", PANEL, **GMM),
    "period effects": lambda terms: pc.DynamicGMM(f"y ~ lag(y) + {terms}", PANEL, time_effects=True, steps=1, **GMM),
    "system gmm": lambda terms: pc.DynamicGMM(f"y ~ lag(y) + I(1 * size) + {terms}", PANEL, system=True, **GMM),
    "lasso": lambda terms: pc.Lasso(f"y ~ x1 + {terms} | unit", PANEL, penalty=1e-3),
    "control": lambda terms: pc.ControlFunction(f"y ~ {terms} | d ~ z1 + z2", PANEL),
    "mean group": lambda terms: pc.VaryingCoefficients(f"y ~ {terms}", PANEL),
}


@pytest.mark.parametrize("name", FITS)
def test_the_named_level_is_the_baseline(name):
    named, by_hand = (FITS[name](terms).fit() for terms in ("size:C(season, ref=1)", "in0 + in2 + in3"))
    assert not any(term.endswith("[1]") for term in named.params.index)
    close(named.params.to_numpy(), by_hand.params.to_numpy())


def test_a_system_says_when_the_reference_has_no_role():
    fit = pc.System({"a": "y ~ x1:C(season, ref=1)", "b": "y2 ~ z1"}, PANEL, method="sur").fit()
    assert "named by ref= has its own coefficient" in " ".join(str(fit).split())

"""An absurd count is refused at once, under the name of its option."""

import pytest

import panelcraft as pc
from properties.catalogue import frame_of
from support import panel_of

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")

FORMULA, INSTRUMENTED = "y ~ x1 + x2", "y ~ x1 | d ~ z1 + z2"
PANEL = panel_of(frame_of("long"))
SIMULATED = ("units", "periods", "endogenous", "candidates", "relevant")


def within():
    return pc.FixedEffects(FORMULA, PANEL).fit(cluster="unit")


CALLS = {
    "errors": ("lags", lambda **count: within().with_cov("driscoll_kraay", **count)),
    "bootstrap": ("reps", lambda **count: within().bootstrap(**count)),
    "blocks": ("block_length", lambda **count: within().bootstrap(scheme="moving_blocks", **count)),
    "wild": ("reps", lambda **count: within().wild_bootstrap("x1 = 0", **count)),
    "table": ("digits", lambda **count: pc.compare([within()], **count)),
    "serial": ("order", lambda **count: pc.serial_correlation(within(), method="breusch_godfrey", **count)),
    "long difference": ("lag", lambda **count: pc.LongDifference(FORMULA, PANEL, **count).fit()),
    "differences": ("lag", lambda **count: pc.compare_differences(FORMULA, PANEL, **count)),
    "gmm": ("steps", lambda **count: pc.GMM(INSTRUMENTED, PANEL, **count).fit()),
    "common effects": ("lags", lambda **count: pc.CommonCorrelatedEffects(FORMULA, PANEL, **count).fit()),
    "error correction": ("lags", lambda lags: pc.PooledMeanGroup(FORMULA, PANEL, lags=(lags, 1)).fit()),
    "control lag": ("lag", lambda **count: pc.ControlFunction(INSTRUMENTED, PANEL, **count).fit()),
    "control degree": ("degree", lambda **count: pc.ControlFunction(INSTRUMENTED, PANEL, **count).fit()),
    "folds": ("folds", lambda **count: pc.Lasso(FORMULA, PANEL, penalty="cv", **count).fit()),
    "path": ("n_penalties", lambda **count: pc.Lasso(FORMULA, PANEL).path(**count)),
    "system": ("max_iterations", lambda **count: pc.System({"a": FORMULA}, PANEL, **count).fit()),
    "threads": ("count", pc.set_threads),
    **{f"simulated {option}": (option, pc.datasets.simulate_control_function) for option in SIMULATED},
}


@pytest.mark.parametrize("count", [2 * 10**9, 10**30])
@pytest.mark.parametrize("name", CALLS)
def test_the_refusal_names_the_option(name, count):
    option, call = CALLS[name]
    with pytest.raises(pc.InputError, match=rf"\b{option}\b"):
        call(**{option: count})

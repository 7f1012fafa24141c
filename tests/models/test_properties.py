"""What must hold for every estimator."""

import pickle

import numpy as np
import pytest

import panelcraft as pc
from support import close, panel_of, same_fit, simulate

pytestmark = pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
MODELS = {
    "between": (pc.Between, {}),
    "differences": (pc.FirstDifference, {}),
    "swar": (pc.RandomEffects, {}),
    "nerlove": (pc.RandomEffects, {"method": "nerlove"}),
    "ml": (pc.RandomEffects, {"method": "ml"}),
    "mundlak": (pc.CorrelatedRandomEffects, {}),
    "hausman_taylor": (pc.HausmanTaylor, {"correlated": ["x1", "fixed"]}),
    "mean_group": (pc.VaryingCoefficients, {}),
    "swamy": (pc.VaryingCoefficients, {"method": "swamy"}),
    "hsiao": (pc.VaryingCoefficients, {"method": "hsiao"}),
}


def fit(name, frame, **more):
    estimator, options = MODELS[name]
    return estimator("y ~ x1 + x2 + fixed", panel_of(frame), **options, **more).fit()


@pytest.mark.parametrize("name", MODELS)
def test_row_order_labels_and_missing_rows_change_nothing(name):
    frame = simulate(periods=12)
    holed = frame.assign(x2=frame.x2.mask(np.arange(len(frame)) < 5), unit="u" + (99 - frame.unit).astype(str))
    same_fit(fit(name, holed), fit(name, frame.iloc[5:].sort_index()), rtol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_rescaled_columns_keep_their_t_statistics(name):
    frame = simulate(periods=12)
    close(
        fit(name, frame.assign(x1=frame.x1 * 1e8, x2=frame.x2 * 1e-8, y=frame.y * 1e4)).tstats,
        fit(name, frame).tstats,
        rtol=1e-8,
    )


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("differences", "hsiao")])
def test_frequency_weights_equal_repeated_rows(name):
    frame = simulate(periods=12)
    same_fit(fit(name, frame, frequency="count"), fit(name, frame.loc[frame.index.repeat(frame["count"])]), rtol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_a_light_pickle_prints_and_predicts(name):
    frame = simulate(periods=12)
    result = fit(name, frame)
    loaded = pickle.loads(pickle.dumps(result.without_data()))
    assert loaded.summary().to_json() == result.summary().to_json()
    close(loaded.predict(panel_of(frame)), result.predict(panel_of(frame)))

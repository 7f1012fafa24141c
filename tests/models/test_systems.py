import pickle
from functools import cache

import numpy as np
import pytest
from scipy import linalg, stats

import panelcraft as pc
from support import annihilate, close, dummies, simulate

KLEIN = {
    "consumption": "consump ~ corpProf + corpProfLag + wages",
    "investment": "invest ~ corpProf + corpProfLag + capitalLag",
    "wages": "privWage ~ gnp + gnpLag + trend",
}
IDENTITIES = ["corpProf = gnp - taxes - privWage", "wages = privWage + govWage", "gnp = consump + invest + govExp"]
MARKET = {"demand": "q ~ p + x1", "supply": "q ~ p + x2 + z"}
EXOGENOUS = "x1 + x2 + z"


@pytest.fixture
def frame():
    frame = simulate()
    u, v = np.random.default_rng(1).standard_normal((2, len(frame))) + frame.fixed.to_numpy()
    frame["p"] = (frame.x1 - frame.x2 - 0.5 * frame.z + u - v) / 2
    return frame.assign(q=-frame.p + frame.x1 + u)


def klein(method, **options):
    return pc.System(KLEIN, pc.datasets.load("klein"), identities=IDENTITIES, method=method, **options)


@pytest.mark.parametrize("method", ["ols", "2sls", "sur", "3sls"])
def test_equals_the_kronecker_formulas(frame, method):
    root, rows = np.sqrt(frame[["w"]].to_numpy()), len(frame)
    xs = [frame.assign(one=1)[["one", *names]].to_numpy() * root for names in (["p", "x1"], ["p", "x2", "z"])]
    x, y = linalg.block_diag(*xs), np.tile(frame.q * root[:, 0], 2)
    h = (
        x
        if method in ("ols", "sur")
        else x - annihilate(np.kron(np.eye(2), np.hstack([xs[0][:, [0, 2]], xs[1][:, 2:]])), x)
    )
    first = (y - x @ np.linalg.lstsq(h, y, rcond=None)[0]).reshape(2, rows)
    omega = np.kron(first @ first.T / rows, np.eye(rows))
    weighted = h.T if method in ("ols", "2sls") else h.T @ np.linalg.inv(omega)
    influence = np.linalg.solve(weighted @ h, weighted)
    fit = pc.System(MARKET, frame, instruments=EXOGENOUS, method=method, weights="w").fit()
    close(fit.params, influence @ y)
    close(fit.cov, influence @ omega @ influence.T)
    scores = (influence * (y - x @ fit.params)) @ np.tile(dummies(frame, "unit"), (2, 1))
    close(fit.with_cov(cluster="unit").cov, 30 / 29 * (rows - 1) / (rows - 4) * scores @ scores.T)
    contrast = np.array([0, 1, 0, 0, 1, 0, 0])
    close(
        fit.wald("demand:p = -supply:p").pvalue,
        stats.chi2.sf((contrast @ fit.params) ** 2 / (contrast @ fit.cov @ contrast), 1),
    )
    close(fit.predict(frame), fit.fitted)


@pytest.mark.filterwarnings("ignore:The effects use up")
@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("method", ["ols", "ils", "2sls", "liml", "sur", "3sls", "fiml"])
def test_absorbing_equals_dummies(frame, method, debiased):
    market, exogenous = (MARKET, EXOGENOUS) if method != "ils" else ({**MARKET, "supply": "q ~ p + x2"}, "x1 + x2")
    explicit = {name: f"{formula} + C(unit)" for name, formula in market.items()}
    explicit = pc.System(explicit, frame, instruments=f"{exogenous} + C(unit)", method=method, debiased=debiased).fit()
    fit = pc.System(market, frame, instruments=exogenous, effects="unit", method=method, debiased=debiased).fit()
    close(fit.tidy(), explicit.tidy().loc[fit.params.index], rtol=1e-7)
    close(fit.predict(frame), explicit.fitted, atol=1e-7)
    for kind in ("derived", "unrestricted"):
        reduced = fit.reduced_form(kind).tidy()
        close(reduced, explicit.reduced_form(kind).tidy().loc[reduced.index], rtol=1e-7)


def test_dividing_by_n_with_many_effects_warns(frame):
    with pytest.warns(pc.PanelcraftWarning, match="8% too small; use debiased=True"):
        pc.System({name: f"{formula} | unit" for name, formula in MARKET.items()}, frame, instruments=EXOGENOUS).fit()


@pytest.mark.parametrize("method", ["liml", "3sls", "fiml"])
def test_units_and_frequency_weights_change_no_t_statistic(frame, method):
    repeated = frame.loc[frame.index.repeat(frame["count"])]
    scaled = repeated.assign(p=repeated.p * 1e8, q=repeated.q * 1e-4, x1=repeated.x1 * 1e-8)
    a = pc.System(MARKET, scaled, instruments=EXOGENOUS, method=method).fit("hc1")
    b = pc.System(MARKET, frame, instruments=EXOGENOUS, method=method, frequency="count").fit("hc1")
    close(a.tstats, b.tstats, rtol=1e-7)
    close(a.reduced_form().tstats, b.reduced_form().tstats, rtol=1e-7)


def test_exact_identification_makes_the_reduced_forms_one(frame):
    market = {**MARKET, "supply": "q ~ p + x2"}
    fits = [
        pc.System(market, frame, instruments="x1 + x2", method=method).fit()
        for method in ("ils", "2sls", "liml", "3sls", "fiml")
    ]
    for fit in fits:
        close(fit.tidy(), fits[0].tidy(), rtol=1e-7)
        close(fit.reduced_form("derived").cov, fit.reduced_form("unrestricted").cov, rtol=1e-7)
    close(fits[0].reduced_form().pi["p"], pc.PooledOLS("p ~ x1 + x2", frame).fit().params)


@cache
def klein_fiml():
    return klein("fiml").fit()


def test_the_structural_form_gives_the_residuals_and_holds_the_identities():
    fit, data = klein_fiml(), pc.datasets.load("klein").dropna().assign(Intercept=1)
    errors = data[fit.gamma.index] @ fit.gamma - data[fit.beta.index] @ fit.beta
    close(errors, np.hstack([fit.resid, np.zeros((21, 3))]), atol=1e-10)


def test_the_fiml_likelihood_is_the_normal_density_with_its_jacobian():
    fit = klein_fiml()
    close(
        fit.loglik,
        21 * np.linalg.slogdet(fit.gamma)[1] + stats.multivariate_normal.logpdf(fit.resid, cov=fit.sigma).sum(),
    )


def test_the_derived_reduced_form_follows_the_delta_method():
    fit = klein_fiml()

    def pi(params):
        gamma, beta = fit.gamma.astype(complex), fit.beta.astype(complex)
        for name, value in zip(fit.params.index, params, strict=True):
            equation, term = name.split(":")
            (gamma if term in gamma.index else beta).loc[term, equation] = -value if term in gamma.index else value
        return (beta.to_numpy() @ np.linalg.inv(gamma)).T.ravel()

    reduced = fit.reduced_form()
    jacobian = np.array([pi(fit.params + 1e-20j * step).imag * 1e20 for step in np.eye(12)])
    close(reduced.params, pi(fit.params).real)
    close(reduced.std_errors, np.sqrt(np.diag(jacobian.T @ fit.cov.to_numpy() @ jacobian)))


def test_a_restriction_that_an_identity_fixes_is_refused():
    reduced = klein_fiml().reduced_form()
    with pytest.raises(pc.InputError, match="has rank 0"):  # an identity fixes this difference
        reduced.wald("wages:govWage - privWage:govWage = 1")


def test_a_pickled_fit_keeps_its_summary_without_its_data():
    fit = klein_fiml()
    assert pickle.loads(pickle.dumps(fit.without_data())).summary() == fit.summary()


def test_fiml_of_unrelated_equations_is_iterated_sur(frame):
    equations = {"a": "q ~ x1 + z", "b": "p ~ x2"}
    close(
        pc.System(equations, frame, method="fiml").fit().tidy(),
        pc.System(equations, frame, method="sur", iterate=True).fit().tidy(),
        rtol=1e-6,
    )


def test_identification_is_reported_before_estimating(frame):
    assert klein("3sls").identification().identified.tolist() == ["over"] * 3
    under = pc.System({**MARKET, "supply": "q ~ p + x1 + x2 + z"}, frame, instruments=EXOGENOUS)
    assert under.identification()[["order", "rank"]].to_numpy().tolist() == [[True, True], [False, False]]
    with pytest.raises(
        pc.IdentificationError, match=r"equation 'supply' fails the order condition.*add 1 more instrument"
    ):
        under.fit()
    # The first equation excludes x2 and z, but both enter only the third, so they cannot move q and p apart.
    ranked = pc.System({"first": "y ~ q + p + x1", "second": "q ~ y + x1", "third": "p ~ y + x1 + x2 + z"}, frame)
    assert ranked.identification().loc["first", ["order", "rank"]].tolist() == [True, False]
    with pytest.raises(pc.IdentificationError, match="equation 'first' fails the rank condition"):
        ranked.fit()


def test_solvers_that_do_not_converge_raise():
    with pytest.raises(pc.ConvergenceError, match=r"FIML stopped after 2 iterations with a gradient of \d"):
        klein("fiml", max_iterations=2).fit()
    with pytest.raises(pc.ConvergenceError, match="after 2 iterations"):
        klein("3sls", iterate=True, max_iterations=2).fit()


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        (MARKET, {"instruments": EXOGENOUS, "method": "ils"}, "'demand' has 1 instrument to spare"),
        ({"demand": MARKET["demand"]}, {"instruments": EXOGENOUS, "method": "fiml"}, "needs a complete system"),
        (MARKET, {"instruments": "x1 + q"}, "cannot be an instrument"),
        ({"a": "q ~ I(p**2) + x1", "b": "p ~ x2"}, {}, "depends on a left-hand side"),
        ({"a": "q ~ x1", "b": "I(1 - q) ~ x1"}, {"method": "sur"}, "cannot be inverted"),
        (MARKET, {"identities": "y = x1 + z"}, "does not hold"),
        (MARKET, {"identities": "y = x1 * z"}, "not linear"),
        ({"a": "q ~ x1 | unit", "b": "p ~ x2"}, {}, "different effects"),
        ("q ~ p", {}, "dict of named formulas"),
    ],
)
def test_refusals(frame, equations, options, message):
    with pytest.raises(pc.PanelcraftError, match=message):
        pc.System(equations, frame, **options).fit()


def test_a_lag_of_zero_is_not_predetermined(panel):
    pc.System({"a": "y ~ lag(x1, 1)", "b": "x1 ~ z"}, panel).fit()
    with pytest.raises(pc.InputError, match="depends on a left-hand side"):
        pc.System({"a": "y ~ lag(x1, 0)", "b": "x1 ~ z"}, panel).fit()


def test_two_codings_of_a_category_share_one_reduced_form(frame):
    market = {"demand": "q ~ p + x1 + C(region) - 1", "supply": "q ~ p + x2 + C(region)"}
    fit = pc.System(market, frame, instruments="x1 + x2 + C(region)").fit()
    close(fit.reduced_form("derived").tidy(), fit.reduced_form("unrestricted").tidy(), rtol=1e-7)


@pytest.mark.parametrize("scale", [1, 1e8, 1e-8])
@pytest.mark.parametrize(
    ("first", "second", "instruments", "ranks"),
    [
        ("0 + C(region)", "C(region)", "C(region) + z", [False, False]),
        ("0 + C(region)", "C(region) + z", "C(region) + z", [True, False]),
        ("x1 + x2", "total", "x1 + x2 + total + z", [False, True]),
        ("x1 + x2 + total", "x1 + total", "x1 + x2 + total + z", [False, False]),
        ("x1", "total", "x1 + x2 + total + z", [True, True]),
    ],
)
def test_an_equation_does_not_exclude_what_its_regressors_span(frame, first, second, instruments, ranks, scale):
    frame = frame.assign(total=scale * (frame.x1 + frame.x2))
    equations = {"first": f"q ~ {first} + p", "second": f"p ~ {second} + q"}
    system = pc.System(equations, frame, instruments=instruments, method="2sls")
    assert system.identification()["rank"].tolist() == ranks
    if not all(ranks):
        with pytest.raises(pc.IdentificationError, match=r"fails the (order|rank) condition"):
            system.fit()

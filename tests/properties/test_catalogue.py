import inspect

import panelcraft as pc
from properties.catalogue import CASES
from properties.refusals import TABLE, is_listed

# Public names that estimate and test nothing on data.
OTHERS = {
    *("Panel", "Result", "LinearResult", "TestResult", "__version__", "build_info", "set_threads", "compare"),
    *("ConvergenceError", "IdentificationError", "InputError", "PanelcraftError", "PanelcraftWarning"),
    *("datasets", "load", "read", "cointegration.groen_kleibergen_critical_values"),
}


def test_every_public_estimator_and_test_has_a_case():
    public = set()
    for name in pc.__all__:
        is_family = inspect.ismodule(found := getattr(pc, name)) and name not in OTHERS
        public |= {f"{name}.{member}" for member in found.__all__} if is_family else {name}
    assert public - OTHERS == {case.public for case in CASES}
    assert public >= OTHERS


def test_every_weighting_option_is_tried():
    for option in ("weights", "frequency"):
        taking = {name for name in pc.__all__ if name not in OTHERS and option in _options(getattr(pc, name))}
        # In differences, a repeated row has no period of its own.
        untried = {"FirstDifference", "LongDifference", "compare_differences"} if option == "frequency" else set()
        assert taking - untried <= {case.public for case in CASES if option in case.traits}


def test_the_table_of_refusals_names_real_cases():
    listed = {name.split(":")[0] for causes in TABLE.values() for names in causes.values() for name in names.split()}
    assert not [pattern for pattern in listed if not any(is_listed(case.name, pattern) for case in CASES)]


def _options(public):
    return inspect.signature(public).parameters if callable(public) else ()

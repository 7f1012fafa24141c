"""What would need all rows in one place is refused by name, and bad partitions are named."""

import dask
import dask.dataframe as dd
import numpy as np
import pytest

import panelcraft as pc
from partitioned_support import IV, awkward_frame, cut, from_pieces

FRAME = awkward_frame()
PANEL = pc.Panel(cut(FRAME, "by_entity")[1], "unit", "year")
REFUSED = " is not supported on partitioned data"


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("GMM", lambda: pc.GMM(IV, PANEL)),
        ("Lasso", lambda: pc.Lasso("y ~ x1", PANEL)),
        ("ControlFunction", lambda: pc.ControlFunction(IV, PANEL)),
        ("CorrelatedRandomEffects", lambda: pc.CorrelatedRandomEffects("y ~ x1", PANEL)),
        ("HausmanTaylor", lambda: pc.HausmanTaylor("y ~ x1", PANEL, correlated="x1")),
        ("System", lambda: pc.System({"a": "y ~ x1"}, PANEL)),
        ("DynamicGMM", lambda: pc.DynamicGMM("y ~ lag(y)", PANEL, gmm={"y": (2, 3)})),
        ("CommonCorrelatedEffects", lambda: pc.CommonCorrelatedEffects("y ~ x1", PANEL)),
        ("PooledMeanGroup", lambda: pc.PooledMeanGroup("y ~ x1", PANEL)),
        ("DOLS", lambda: pc.DOLS("y ~ x1", PANEL)),
        ("within", lambda: pc.within("y", PANEL)),
        ("choose_model", lambda: pc.choose_model("y ~ x1", PANEL)),
        ("poolability", lambda: pc.poolability("y ~ x1", PANEL)),
        ("ips", lambda: pc.unit_root.ips("y", PANEL)),
        ("pedroni", lambda: pc.cointegration.pedroni("y ~ x1", PANEL)),
        ("describing a panel", PANEL.describe),
        ("bias_correction=True", lambda: pc.FixedEffects("y ~ x1", PANEL, bias_correction=True)),
        ("by='twoway'", lambda: pc.VaryingCoefficients("y ~ x1", PANEL, by="twoway")),
        ("cov='cr2'", lambda: pc.PooledOLS("y ~ x1", PANEL).fit("cr2")),
        (r"the varying slope in 'unit\[z\]'", lambda: pc.FixedEffects("y ~ x1 | unit[z]", PANEL).fit()),
        ("'f' from context=", lambda: pc.PooledOLS("y ~ f(x1)", PANEL, context={"f": np.cumsum}).fit()),
    ],
)
def test_models_and_options(name, call):
    with pytest.raises(pc.InputError, match=name + REFUSED):
        call()


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("cov='driscoll_kraay'", lambda fit: fit.with_cov("driscoll_kraay")),
        ("the leverage of several effects .*", lambda fit: fit.with_cov("hc3")),
        ("a jackknife variant of the wild bootstrap", lambda fit: fit.wild_bootstrap("x1 = 1", variant="both")),
        ("bootstrap", lambda fit: fit.bootstrap(9, scheme="moving_blocks", block_length=2)),
        ("cross_dependence", pc.cross_dependence),
        ("serial_correlation", pc.serial_correlation),
        ("heteroskedasticity", pc.heteroskedasticity),
        ("a plot of the residuals", lambda fit: fit.plot("residuals")),
    ],
)
def test_what_follows_a_fit(name, call):
    shuffled = pc.Panel(cut(FRAME, "shuffled")[1], "unit", "year")
    with pytest.raises(pc.InputError, match=name + REFUSED):
        call(pc.FixedEffects("y ~ x1 | unit + year", shuffled).fit())


def test_a_bootstrap_that_refits():
    with pytest.raises(pc.InputError, match="a bootstrap that refits the model" + REFUSED):
        pc.RandomEffects("y ~ d1", PANEL).fit().bootstrap(9)


@pytest.mark.parametrize("marks", [0, 1 << 26])
def test_the_search_for_repeats_takes_no_pass_of_its_own(marks, monkeypatch):
    monkeypatch.setattr("panelcraft.partitioned.repeats._MOST_MARKS", marks)

    def passes(*ids):
        reads = []

        def read(number):
            reads.append(number)
            return FRAME.iloc[number::3]

        parts = dd.from_map(read, range(3), meta=FRAME.iloc[:0])
        with dask.config.set({"panelcraft.keep": 0}):
            pc.PooledOLS("y ~ x1", pc.Panel(parts, *ids)).fit()
        return sorted(reads)

    assert passes("unit", "year") == passes("unit")


def test_nothing_is_read_before_the_fit_and_row_output_is_lazy():
    reads = []

    def read(number):
        reads.append(number)
        return FRAME[FRAME.unit % 4 == number]

    parts = dd.from_map(read, range(4), meta=FRAME.iloc[:0])
    model = pc.FixedEffects("y ~ x1 | unit + year", pc.Panel(parts, "unit", "year"))
    assert not reads
    with dask.config.set({"panelcraft.keep": 0}):
        fit = model.fit(cluster="unit")
    assert sorted(map(reads.count, range(4))) == [7, 7, 7, 8]  # the passes that the manual lists, with singletons
    light = fit.without_data()
    reads.clear()
    outputs = fit.resid, fit.fitted, light.predict(parts)
    assert not reads
    assert all(isinstance(output, dd.Series) for output in outputs)


@pytest.mark.parametrize("broken", [0, 3, 6])
def test_an_unreadable_partition_is_named(broken):
    def read(number):
        if number == broken:
            raise OSError("the disk is gone")
        return FRAME.iloc[number::7]

    with pytest.raises(pc.InputError, match=rf"partition {broken} cannot be read \(OSError: the disk is gone\)"):
        pc.PooledOLS("y ~ x1", dd.from_map(read, range(7), meta=FRAME.iloc[:0])).fit()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="x1"), "partition 1 .*x1"),
        (lambda frame: frame.astype({"unit": str}), "'unit' holds numbers in partition 0, but text in partition 1"),
        (lambda frame: frame.assign(unit=frame.unit + 0.5 * (frame.unit > 0)), None),
        (lambda frame: frame.assign(w=-1.0), "in partition 1: weights 'w' is negative"),
    ],
)
def test_a_partition_that_does_not_match(change, message):
    first = FRAME[:300] if message else FRAME[:300].assign(unit=FRAME.unit + 2**60)
    with pytest.raises(pc.InputError, match=message or r"whole numbers above 2\^53 in some partitions"):
        pc.FixedEffects("y ~ x1 | unit", from_pieces([first, change(FRAME[300:])]), weights="w").fit()


def test_data_that_change_between_passes():
    rng = np.random.default_rng(0)
    parts = dd.from_map(lambda j: FRAME.iloc[j::2].assign(y=lambda f: rng.random(len(f))), [0, 1], meta=FRAME.iloc[:0])
    with dask.config.set({"panelcraft.keep": 0}), pytest.raises(pc.InputError, match="changed between two passes"):
        pc.PooledOLS("y ~ x1", parts).fit()


def test_no_rows():
    with pytest.raises(pc.InputError, match="the data have no rows"):
        pc.PooledOLS("y ~ x1", from_pieces([FRAME[:0]] * 2)).fit()
    with pytest.raises(pc.InputError, match=r"no rows are left.* 3 for 'missing', 433 for 'singleton'"):
        pc.FixedEffects("y ~ x1 | z1", cut(FRAME.assign(z1=FRAME.index), "shuffled")[1]).fit()


def test_repeated_periods_in_different_partitions():
    with pytest.raises(pc.InputError, match=r"needs one row per \(unit, year\)"):
        pc.FirstDifference("y ~ x1", pc.Panel(from_pieces([FRAME, FRAME[5:6]]), "unit", "year")).fit()

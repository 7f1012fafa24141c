"""Both implementations of each protocol have every member, and give the same numbers."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelcraft as pc
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.protocols import AnyColumns, AnyGroups, RowVector
from panelcraft.data.sample import SampleRequest
from panelcraft.data.specification import Specification
from panelcraft.numerics.absorber import Absorber, MemoryAbsorber
from panelcraft.numerics.effects import Effects
from panelcraft.partitioned.absorber import PartitionedAbsorber
from panelcraft.partitioned.columns import PartitionedColumns
from panelcraft.partitioned.groups import PartitionedGroups
from panelcraft.partitioned.lazy import Lazy
from partitioned_support import awkward_frame, cut

SHARED = {"pick", "added_noise", "typical_sizes", "gram"}  # written once, in terms of the others


def sample_of(data, effects="unit + year"):
    specification = Specification.of(f"y ~ x1 + x2 | {effects}", data, None, None, weights="w")
    return SampleRequest(specification, None, True, None, False).build()


@pytest.mark.parametrize(
    ("protocol", "classes"),
    [
        (AnyColumns, (Columns, PartitionedColumns)),
        (AnyGroups, (Groups, PartitionedGroups)),
        (Absorber, (MemoryAbsorber, PartitionedAbsorber)),
        (RowVector, (np.ndarray, Lazy)),
    ],
)
def test_no_member_is_left_to_the_protocols_empty_body(protocol, classes):
    members = {name for name, value in vars(protocol).items() if inspect.isfunction(value) or type(value) is property}
    required = {name for name in members - SHARED if not name.startswith("_")}
    assert required
    for implementation in classes:
        assert required <= vars(implementation).keys()


@pytest.mark.parametrize(
    ("how", "effects"), [("by_entity", "unit"), ("by_entity", "unit + year"), ("shuffled", "region + year")]
)
def test_a_reweighted_absorber(how, effects):
    def absorbed(data):
        sample = sample_of(data, effects)
        first = Effects.of(sample.effects, sample.rows.weights).absorber()
        start = first.solve(sample.columns).table
        absorber = first.reweighted(1 + sample.columns.dense()[:, 0] ** 2)
        rank = absorber.rank()
        fit = absorber.solve(sample.columns, start=start)
        triangle = absorber.subtract(sample.columns, fit.table)[1]
        return rank, fit.squares, triangle.T @ triangle

    frame, parts = cut(awkward_frame(), how)
    for ours, theirs in zip(absorbed(parts), absorbed(frame), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9)


def test_what_needs_memory_is_refused_by_its_own_name():
    frame, parts = cut(awkward_frame(), "by_entity")
    whole = sample_of(frame)
    assert whole.in_memory("trimming") is whole
    sample = sample_of(parts)
    with pytest.raises(pc.InputError, match=r"^trimming is not supported on partitioned data"):
        sample.in_memory("trimming")
    with pytest.raises(pc.InputError, match=r"^numpy\.clip is not supported on partitioned data"):
        np.clip(sample.columns.dense(), -1, 1)

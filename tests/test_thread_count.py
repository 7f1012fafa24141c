"""The default thread count, on made-up trees of control groups."""

import os
import subprocess
import sys

import pytest

import panelcraft as pc
from panelcraft import runtime
from panelcraft.cgroups import cpu_quota

V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw,nsdelegate"


@pytest.fixture
def quota(tmp_path):
    def read(membership, mounts, limits):
        """`mounts` gives each folder's root and type, and `limits` each group's allowance in 100 ms."""
        lines = ["22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
        for folder, (root, kind) in mounts.items():
            place = (tmp_path / folder).as_posix().replace(" ", r"\040")
            lines.append(f"30 22 0:26 {root} {place} rw,nosuid shared:9 - {kind}")
        (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n", "utf-8")
        (tmp_path / "cgroup").write_text(membership + "\n")
        for group, limit in limits.items():
            folder = tmp_path / group
            folder.mkdir(parents=True, exist_ok=True)
            if mounts[group.split("/")[0]][1] == V2:
                (folder / "cpu.max").write_text(f"{limit} 100000\n")
            else:
                (folder / "cpu.cfs_quota_us").write_text(f"{limit}\n")
                (folder / "cpu.cfs_period_us").write_text("100000\n")
        return cpu_quota(tmp_path)

    return read


@pytest.mark.parametrize(("member", "kind", "free"), [("0::", V2, "max"), ("4:cpu,cpuacct:", V1, -1)])
class TestEachVersion:
    @pytest.mark.parametrize(("limit", "expected"), [(200_000, 2), (250_000, 3), (5_000, 1), ("?", None)])
    def test_a_quota_is_rounded_up(self, quota, member, kind, free, limit, expected):
        assert quota(f"{member}/", {"my groups": ("/", kind)}, {"my groups": limit}) == expected

    def test_no_limit(self, quota, member, kind, free):
        assert quota(f"{member}/job", {"m": ("/", kind)}, {"m": free, "m/job": free}) is None

    def test_the_tightest_group_above_counts(self, quota, member, kind, free):
        limits = {"m": 800_000, "m/pod": 300_000, "m/pod/a": free, "m/pod/a/b": 500_000, "m/other": 100_000}
        assert quota(f"{member}/pod/a/b", {"m": ("/", kind)}, limits) == 3

    def test_a_container_sees_its_group_as_the_root(self, quota, member, kind, free):
        limits = {"m": 400_000, "m/job": 200_000, "m/docker/1f": 100_000}
        assert quota(f"{member}/docker/1f/job", {"m": ("/docker/1f", kind)}, limits) == 2

    @pytest.mark.parametrize(("group", "root"), [("/mine", "/theirs"), ("/../mine", "/")])
    def test_the_mount_of_another_group_does_not_count(self, quota, member, kind, free, group, root):
        assert quota(member + group, {"m": (root, kind)}, {"m": 100_000}) is None


def test_both_versions_at_once(quota):
    mounts = {"sets": ("/", "cgroup cgroup rw,cpuset"), "cpu": ("/", V1), "unified": ("/", V2)}
    limits = {"sets/job": 100_000, "cpu/job": 600_000, "cpu/pinned": 100_000}
    assert quota("5:cpu,cpuacct:/job\n3:cpuset:/pinned\n0::/job", mounts, limits) == 6


def test_a_system_without_control_groups(tmp_path):
    assert cpu_quota(tmp_path) is None


@pytest.fixture
def default(monkeypatch):
    def count(processors, quota, **environment):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(processors)), raising=False)
        monkeypatch.setattr(runtime, "cpu_quota", lambda: quota)
        for name in ("PANELCRAFT_THREADS", "OMP_NUM_THREADS"):
            monkeypatch.setenv(name, environment.get(name, ""))
        pc.set_threads()
        return pc.build_info()["threads"]

    previous = pc.build_info()["threads"]
    yield count
    pc.set_threads(previous)


@pytest.mark.parametrize(
    ("processors", "limit", "openmp", "expected"),
    [(8, None, "", 8), (8, 3, "5", 3), (8, 6, "5", 5), (2, 6, "5", 2), (8, None, " 4, 2", 4)],
)
def test_the_least_limit_is_the_default(default, processors, limit, openmp, expected):
    assert default(processors, limit, OMP_NUM_THREADS=openmp) == expected


@pytest.mark.parametrize("openmp", ["0", "-1", "auto", "2.5", "9" * 5000], ids=lambda text: text[:5])
def test_an_unusable_openmp_setting_is_passed_over(default, openmp):
    assert default(8, None, OMP_NUM_THREADS=openmp) == 8


def test_our_own_setting_comes_first(default):
    assert default(2, 1, PANELCRAFT_THREADS="7", OMP_NUM_THREADS="1") == 7
    with pytest.warns(pc.PanelcraftWarning, match="PANELCRAFT_THREADS='many'"):
        assert default(8, 3, PANELCRAFT_THREADS="many") == 3


def test_the_limit_holds_from_import():
    command = [sys.executable, "-c", "import panelcraft as pc; print(pc.build_info()['threads'])"]
    environment = os.environ | {"PANELCRAFT_THREADS": "", "OMP_NUM_THREADS": "1"}
    assert subprocess.check_output(command, env=environment).strip() == b"1"

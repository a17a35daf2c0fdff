"""Limits as containers, Slurm and systemd set them."""

from types import SimpleNamespace

import pytest

from eigencut.workers.resources import own_limits, worker_cores, worker_limit
from eigencut.workers.runtime import local_runtime

GB = 10**9
VERSION_1 = {"kind": "cgroup cgroup rw,cpu,cpuacct,memory"}
UNLIMITED = 2**63 - 4096


def inheriting(limit):
    """The files of a version 1 group with no limit of its own."""
    stat = f"cache 0\nhierarchical_memory_limit {limit}\nhierarchical_memsw_limit {UNLIMITED}"
    return {"memory.limit_in_bytes": UNLIMITED, "memory.stat": stat}


def limits_of_worker():
    unlimited = SimpleNamespace(memory_limit=0)
    return own_limits(False, SimpleNamespace(address="tcp://a", memory_manager=unlimited))


@pytest.mark.parametrize(
    ("groups", "files", "mount", "memory", "cores"),
    [
        ("0::/user.slice", {"user.slice/memory.max": "max"}, {}, 64, 16),
        ("0::/", {"memory.max": 5 * GB, "cpu.max": "150000 100000"}, {}, 5, 2),
        (
            "0::/slurm/job_7/step_0",
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/step_0/cpu.max": "max 100000",
                "slurm/job_7/memory.max": 10 * GB,
                "slurm/job_7/cpu.max": "400000 100000",
                "slurm/job_8/memory.max": GB,
                "slurm/memory.max": 50 * GB,
            },
            {},
            10,
            4,
        ),
        ("0::/a:b.service", {"a:b.service/memory.high": 5 * GB}, {}, 5, 16),
        (
            "5:pids:/other\n4:cpu,cpuacct,memory:/slurm/job\n0::/",
            {
                "slurm/job/memory.limit_in_bytes": UNLIMITED,
                "slurm/job/cpu.cfs_quota_us": -1,
                "slurm/job/cpu.cfs_period_us": 100000,
                "slurm/memory.limit_in_bytes": 20 * GB,
                "slurm/cpu.cfs_quota_us": 300000,
                "slurm/cpu.cfs_period_us": 100000,
                "other/memory.limit_in_bytes": GB,
            },
            VERSION_1,
            20,
            3,
        ),
        (
            "4:memory:/docker/abc/inner",
            {"memory.limit_in_bytes": 10 * GB, "inner/memory.limit_in_bytes": 5 * GB},
            VERSION_1 | {"top": "/docker/abc"},
            5,
            16,
        ),
        ("4:memory:/ecs/task/abc", inheriting(5 * GB), VERSION_1 | {"top": "/ecs/task/abc"}, 5, 16),
        ("4:memory:/", inheriting(UNLIMITED), VERSION_1, 64, 16),
    ],
)
def test_the_tightest_group_above_the_process_holds(machine, groups, files, mount, memory, cores):
    machine(groups, files, **mount)
    with local_runtime() as runtime:
        assert (runtime.memory, runtime.threads) == (0.8 * memory * GB, cores)
        assert ("control group" in runtime.memory_source) == (memory < 64)


def test_a_setting_may_pass_the_machine_but_not_a_control_group(machine):
    with local_runtime(memory=100 * GB) as runtime:
        assert (runtime.memory, runtime.memory_source) == (100 * GB, "compute.memory_limit")
    machine("0::/job", {"job/memory.max": 5 * GB})
    with local_runtime(memory=100 * GB) as runtime:
        assert runtime.memory == 5 * GB and "Slurm" in runtime.memory_remedy


@pytest.mark.parametrize(
    ("groups", "parent", "each"),
    [
        (["a", "b", "c"], "max", 16),
        (["a/task1", "a/task2", "b"], "max", 8),
        (["a", "b", "c"], 30 * GB, 10),
        ("abcdefgh", "max", 8),  # Together they pass the machine's memory.
    ],
)
def test_workers_share_only_the_groups_that_they_are_in(machine, groups, parent, each):
    limits = {f"slurm/{job}/memory.max": 16 * GB for job in "abcdefgh"}
    found = {}
    for group in groups:
        machine(f"0::/slurm/{group}", limits | {"slurm/memory.max": parent})
        found[group] = limits_of_worker()
    assert worker_limit(found, None).bytes == pytest.approx(0.8 * each * GB)


@pytest.mark.parametrize(("tasks", "each"), [("aaa", 4), ("aab", 6), ("abc", 12)])
def test_containers_share_the_limit_of_a_parent_that_they_cannot_see(machine, tasks, each):
    found = {}
    for number, task in enumerate(tasks):
        group = f"/ecs/{task}/{number}"
        machine(f"4:memory:{group}", inheriting(12 * GB), top=group, **VERSION_1)
        found[group] = limits_of_worker()
    assert worker_limit(found, None).bytes == pytest.approx(0.8 * each * GB)


@pytest.mark.parametrize(
    ("kernels", "each", "cores"),
    [("aaaa", 16, [4, 4, 4, 4]), ("aab", 32, [8, 8, 16]), ("ab", 64, [16, 16])],
)
def test_containers_share_the_machine_whose_kernel_they_run_on(
    machine, monkeypatch, tmp_path, kernels, each, cores
):
    found = {}
    monkeypatch.setattr("eigencut.workers.limits._BOOT_ID", tmp_path / "boot_id")
    for number, kernel in enumerate(kernels):
        (tmp_path / "boot_id").write_text(kernel)
        monkeypatch.setattr("socket.gethostname", f"container-{number}".strip)
        found[number] = limits_of_worker()
    limit = worker_limit(found, None)
    assert limit.bytes == pytest.approx(0.8 * each * GB)
    assert ("shared by" in limit.source) == (each < 64)
    assert list(worker_cores(found).values()) == cores

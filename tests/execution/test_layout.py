"""Chains over cores, devices and memory."""

import itertools
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import jaxrank
from jaxrank import Rankings
from jaxrank.execution import driver, layout
from jaxrank.execution.trace import detail_stride, host_bytes
from jaxrank.numerics import devices, resources
from tests.helpers import python


def problem(items=24, rankers=13, model="barc"):
    ranks = np.random.default_rng(0).random((rankers, items)).argsort(1) + 1
    return jaxrank.mcmc.make_problem(Rankings.from_ranks(ranks), model=model)


@pytest.fixture
def gpus(monkeypatch):
    def install(count):
        card = {"platform": "gpu", "memory_stats": lambda: {"bytes_limit": 40e9}}
        cards = tuple(SimpleNamespace(id=n, **card) for n in range(count))
        monkeypatch.setattr(devices, "local_devices", lambda: cards)

    return install


@pytest.mark.parametrize("cores", [1, 2, 3, 8, 16, 64, 128])
def test_cores_are_used_and_no_thread_is_idle(monkeypatch, cores):
    monkeypatch.setattr(resources, "cores", lambda: cores)
    monkeypatch.setattr(resources, "host_memory", lambda: 1e11)
    large = problem(100, 200)
    for chains in (1, 4, 32, 100, 1024):
        plan = layout.plan(large, chains, 1)
        blocks = -(-chains // plan.width)
        assert min(cores, chains) / 4 <= plan.threads <= min(cores, blocks)
        assert blocks * plan.width < 1.3 * chains
    assert layout.plan(problem(), 16 * cores, 1).width == 16


def test_a_study_s_blocks_follow_neither_its_replicates_nor_the_cores(monkeypatch):
    monkeypatch.setattr(resources, "host_memory", lambda: 1e11)
    small = problem(50, 10)

    def shapes(repeatable):
        found = set()
        for cores, replicates in itertools.product((1, 2, 16), (1, 4, 25)):
            monkeypatch.setattr(resources, "cores", lambda cores=cores: cores)
            plan = layout.plan(small, 4, replicates, repeatable=repeatable)
            found.add((plan.width, plan.datasets))
        return found

    assert len(shapes(True)) == 1 < len(shapes(False))


def test_little_memory_means_fewer_threads_and_no_refusal(monkeypatch):
    small = problem()
    monkeypatch.setattr(resources, "cores", lambda: 128)
    monkeypatch.setattr(resources, "host_memory", lambda: 25 * layout.working_bytes(small))
    plan = layout.plan(small, 1000, 1)
    assert 8 <= plan.threads * plan.width * plan.datasets <= 10


@pytest.mark.parametrize(
    ("chains", "datasets", "expected"),
    [(1, 8, (4, 1, 2)), (64, 1, (4, 16, 1)), (64, 2, (4, 32, 1)), (2, 1, (2, 1, 1))],
)
def test_no_device_computes_a_copy(gpus, chains, datasets, expected):
    gpus(4)
    plan = layout.plan(problem(), chains, datasets)
    assert (len(plan.devices), plan.width, plan.datasets) == expected


@pytest.mark.parametrize("shape", [(24, 13), (6, 435), (5, 1500), (5, 9000), (3000, 2)])
@pytest.mark.parametrize("model", ["barcw", "barcm"])
def test_a_gpus_default_keeps_the_variables_and_fits_the_host(gpus, monkeypatch, shape, model):
    data = problem(*shape, model)
    monkeypatch.setattr(resources, "host_memory", lambda: 4e9)
    on_cpu = layout.default_chains(data, 1000)
    gpus(1)
    chains = layout.default_chains(data, 1000)
    stride = detail_stride(data, chains, 1000)
    assert chains >= on_cpu and (stride > 1) == (detail_stride(data, on_cpu, 1000) > 1)
    assert host_bytes(data, chains, 1000, stride) <= 1e9
    assert layout.default_chains(problem(), 1000) == 256


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "250000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "3000000",
                "job/memory.current": "2000000",
                "job/memory.stat": "anon 1500000\ninactive_file 500000",
                "job/step/memory.max": "max",
                "job/step/memory.current": "5",
            },
        ),
        (
            "4:memory:/not/mounted\n2:cpu,cpuacct:/",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "2000000",
                "memory/memory.usage_in_bytes": "500000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_containers_limits_hold(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (resources.cores(), resources.host_memory()) == (3, 1.5e6)


def test_a_slurm_jobs_limits_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "absent")
    monkeypatch.setattr(resources.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources.psutil, "virtual_memory", lambda: SimpleNamespace(available=1e12))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # all of the node's
    assert (resources.cores(), resources.host_memory()) == (64, 1e12)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10000")
    assert resources.cores() == 6 and 5e10 < resources.host_memory() < 60_000 * 2**20


@pytest.mark.slow
def test_several_devices_give_the_draws_of_one():
    python(
        """
import warnings, jax, numpy as np, jaxrank
from jaxrank.numerics import devices, resources
from jaxrank.execution import driver, layout
warnings.simplefilter("ignore")
resources.cores, layout.CPU_WIDTHS = lambda: 3, {4: 1}
data = [jaxrank.simulate.scenario(2, items=6, rankers=4, noise=30, seed=s)[:2] for s in (0, 1, 2)]
options = dict(model="barc", warmup=4, draws=8, progress=False)
uneven = jaxrank.fit(*data[0], chains=10, **options).posterior.score.values
many = jaxrank.fit_many(data, chains=4, **options)
with jax.default_device(jax.devices()[1]):
    assert len(devices.local_devices()) == 1
    alone = jaxrank.fit(*data[0], chains=12, **options).posterior.score.values
np.testing.assert_allclose(uneven, alone[:10], atol=2e-3)
np.testing.assert_allclose(many[0].posterior.score, alone[:4], atol=2e-3)
assert np.ptp(alone[:, -1], axis=0).min() > 0.1
problems = [jax.device_get(jaxrank.mcmc.make_problem(*data[0]))] * 3
runner = driver.Runner(problems, [0, 1, 2], driver.Schedule(4, 1, 1, 1))
assert [(b.device.id, *b.datasets) for b in runner.blocks] == [(0, 0), (1, 1), (2, 2)]
""",
        JAX_NUM_CPU_DEVICES="3",
        JAX_PLATFORMS="cpu",
    )


def test_claiming_the_draws_memory_changes_no_draw(monkeypatch):
    rankings = jaxrank.datasets.nfl()[0]

    def scores():
        with warnings.catch_warnings(action="ignore"):
            fit = jaxrank.fit(rankings, warmup=0, draws=20, progress=False)
        return fit.posterior["score"].to_numpy()

    usual = scores()
    monkeypatch.setattr(driver, "_BYTES_WORTH_CLAIMING", 0)
    np.testing.assert_array_equal(scores(), usual)

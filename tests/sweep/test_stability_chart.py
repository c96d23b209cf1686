"""The benchmark bicycle of Meijaard, Papadopoulos, Ruina and Schwab (2007)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmu_builder import sweep
from support.examples import example

M = np.array([[80.81722, 2.31941332208709], [2.31941332208709, 0.29784188199686]])
C1 = np.array([[0, 33.86641391492494], [-0.85035641456978, 1.68540397397560]])
K0 = np.array([[-80.95, -2.59951685249872], [-2.59951685249872, -0.80329488458618]])
K2 = np.array([[0, 76.59734589573222], [0, 2.65431523794604]])
WEAVE, CAPSIZE = 4.29238253634111, 6.02426201538837

SPEEDS = np.sort([*np.arange(11.0), *np.add.outer([WEAVE, CAPSIZE], [-1e-3, 1e-3]).ravel()])
STATES = ["lean.q", "steer.q", "lean.v", "steer.v"]


@pytest.fixture(scope="module")
def chart():
    return sweep(example("bicycle"), {"speed": SPEEDS}, states=STATES)


def test_the_chart_has_the_published_matrices_and_stable_range(chart):
    v = SPEEDS[:, None, None]
    assert_allclose(chart.A[:, 2:, :2], -np.linalg.inv(M) @ (9.81 * K0 + v**2 * K2), atol=1e-9)
    assert_allclose(chart.A[:, 2:, 2:], -np.linalg.inv(M) @ (v * C1), atol=1e-9)
    assert ((chart.growth_rate < 0) == ((SPEEDS > WEAVE) & (SPEEDS < CAPSIZE))).all()


def test_cyclic_coordinates_do_not_hide_the_stable_range():
    full = sweep(example("bicycle"), {"speed": [4, 5, 7]})
    assert np.sign(full.growth_rate).tolist() == [1, -1, 1]
    assert full.growth_rate[1] == pytest.approx(-0.32286642900409)
    assert full[1].drift["x.q"] == pytest.approx(5)


@pytest.mark.filterwarnings("error::fmu_components.errors.FmuBuilderWarning")
def test_a_dask_cluster_gives_the_same_chart(chart):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
    ):
        spread = sweep(example("bicycle"), {"speed": SPEEDS}, client, states=STATES)
    assert {task["status"] for task in stream.data} == {"OK"}
    assert spread.ok.all()
    for name in "ABCD":
        assert_allclose(getattr(spread, name), getattr(chart, name), rtol=1e-11, atol=1e-11)

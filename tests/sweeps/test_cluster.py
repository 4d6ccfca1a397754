import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv.studies.designs import johansen_data
from tests.cases import OUTCOME
from tests.sweeps import toys


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


def test_workers_give_the_same_table(client):
    assert_frame_equal(toys.run(executor=client), toys.run(), check_exact=True)


def test_a_worker_killed_in_the_middle_loses_nothing(client, tmp_path):
    home, calls = os.getpid(), []

    def by_numpy(data):
        answer = toys.by_numpy(data)
        calls.append(1)
        if os.getpid() != home and len(calls) == 10 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return answer

    found = toys.run(by_numpy, executor=client)
    assert (tmp_path / "killed").exists()
    assert not calls
    assert_frame_equal(found, toys.run(toys.by_numpy), check_exact=True)


def test_workers_give_the_same_pseudo_values(client):
    model = js.fit(johansen_data(5000, 0), OUTCOME, js.Weibull())
    here, there = js.pseudo(model, 3), js.pseudo(model, 3, executor=client)
    assert 0 < there.refitted < 500
    np.testing.assert_array_equal(there.values, here.values)
    with pytest.raises(js.DataError, match="leave executor out"):
        js.pseudo(model, 3, method="infinitesimal", executor=client)

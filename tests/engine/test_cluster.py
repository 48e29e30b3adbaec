import os

import dask
import psutil
import pytest

from twoway_dist import InputError
from twoway_dist.engine.cluster import running_on
from twoway_dist.options import Computing


def listening(pid):
    return {s.laddr for s in psutil.Process(pid).net_connections() if s.status == psutil.CONN_LISTEN}


def test_local_workers_do_the_work_and_listen_on_loopback_only():
    before = listening(os.getpid())
    with running_on(Computing(workers=1)):
        worker = dask.delayed(os.getpid)().compute()
        assert worker != os.getpid()
        assert {address.ip for address in listening(worker) | listening(os.getpid()) - before} == {
            "127.0.0.1"
        }
    assert dask.delayed(os.getpid)().compute() == os.getpid()


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1", "127.0.0.1:port"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="scheduler"), running_on(Computing(scheduler=address)):
        pytest.fail("the work began")

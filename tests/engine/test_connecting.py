import dask
import pytest
from distributed import Client, default_client

import twoway_dist as tw
from twoway_dist.engine import cluster as connecting
from twoway_dist.options import Computing


@pytest.mark.parametrize(
    "address", ["nonsense://127.0.0.1:1", "tcp://127.0.0.1:1", "tls://127.0.0.1:1", "127.0.0.1:port"]
)
def test_a_failed_connection_leaves_no_client_for_later_work(address, cluster, monkeypatch):
    monkeypatch.setattr(connecting, "CONNECT_SECONDS", 0.2)
    with (
        pytest.raises(tw.InputError, match="cannot reach") as kept,
        connecting.running_on(Computing(scheduler=address)),
    ):
        pass
    with pytest.raises(ValueError, match="No clients found"):
        default_client()
    Client(cluster).close()
    assert dask.config.get("scheduler", None) is None and address in str(kept.value)

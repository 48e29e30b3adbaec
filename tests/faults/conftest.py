import pytest
import twins
from labs import Lab

import twoway_dist as tw


@pytest.fixture
def lab(tmp_path):
    yield (lab := Lab(tmp_path))
    for process in lab.started:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    """A store too large to be simply loaded, and its fit with no fault."""
    lab = Lab(tmp_path_factory.mktemp("case"))
    store, model = lab.folder / "data.zarr", twins.model_of([[0, 1, 2], [2, 0, 1]])
    tw.save(tw.simulate(model, 16, {f"chr{n}": 22_000 for n in range(6)}), store)
    assert lab.fit(store).wait(400) == 0
    return store, lab.folder / "out"

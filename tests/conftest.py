import os
from pathlib import Path

import hypothesis
import pytest

hypothesis.settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
hypothesis.settings.load_profile("quick")

DATA = Path(os.environ.get("TWOWAY_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()


def _folder(path):
    if not path.is_dir():
        pytest.skip(f"{path} is absent; TWOWAY_TEST_DATA names the folder of public test data")
    return path


@pytest.fixture(scope="session")
def public_data():
    return _folder(DATA)


@pytest.fixture(scope="session")
def reference():
    return _folder(DATA.parent / "reference")


@pytest.fixture(scope="session")
def cluster():
    """Two real worker processes on loopback."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as c:
        yield c


@pytest.fixture
def twoway():
    """Run the command in this process and check its exit status."""
    from click.testing import CliRunner

    from twoway_dist.cli import main

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, a test that lacks its program or its data fails."""
    report = yield
    if report.skipped and os.environ.get("TWOWAY_TEST_NO_SKIPS"):
        report.outcome = "failed"
    return report

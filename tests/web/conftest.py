import pytest

from web.harness import oven, serving


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The oven with an account for each role, shared by a module's tests."""
    with serving(oven(tmp_path_factory.mktemp("oven"), accounts=True)) as controller:
        yield controller
        assert "Traceback" not in controller.output

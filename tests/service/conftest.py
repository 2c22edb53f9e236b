import pytest

from device import serving


@pytest.fixture
def device():
    with serving() as started:
        yield started

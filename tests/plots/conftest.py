import pytest

import jaxsurv as js


@pytest.fixture
def bcdeter():
    return js.datasets.load("bcdeter")

import jax
import pytest

from tests.cases import load


@pytest.fixture(scope="session", autouse=True)
def _strict_jax():
    # Implicit rank promotion hides mistakes of axis.
    jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def cav():
    return load("cav")


@pytest.fixture
def bcdeter():
    return load("bcdeter")


@pytest.fixture
def sim250():
    return load("sim250")

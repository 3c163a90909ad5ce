import pytest

import covary


@pytest.fixture
def apples():
    return covary.datasets.load("pearce_apple")

import matplotlib
import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def figures():
    matplotlib.use("agg")
    pyplot.close("all")
    yield
    pyplot.close("all")

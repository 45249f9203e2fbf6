import pytest

from risisac.channel.simulator import Simulator
from risisac.estimation.locator import Locator
from risisac.model.scene import Scene
from risisac.receiver.combiner import Combiner


@pytest.fixture(scope="session", autouse=True)
def compiled_loops():
    """Fill Numba's cache, so that no command under test spends its time or its standard error on compiling."""
    scene = Scene()
    Simulator(scene)
    Combiner(scene.frame)
    Locator(scene.plan)

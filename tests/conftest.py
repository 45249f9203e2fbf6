import multiprocessing

import pytest

from risisac.channel.simulator import Simulator
from risisac.estimation.locator import Locator
from risisac.model.scene import Scene
from risisac.receiver.combiner import Combiner


@pytest.fixture(scope="session", autouse=True)
def compiled_loops():
    """Fill Numba's cache, so that no command under test spends its time or its standard error on compiling."""
    scene = Scene()
    for make, argument in ((Simulator, scene), (Combiner, scene.frame), (Locator, scene.plan)):
        # In a child first: freshly compiled code can round its last digits otherwise than a command's cached code.
        child = multiprocessing.get_context("spawn").Process(target=make, args=(argument,))
        child.start()
        child.join()
        make(argument)

import subprocess
import sys

import pytest

from risisac.channel.simulator import Simulator
from risisac.estimation.locator import Locator
from risisac.model.scene import Scene
from risisac.receiver.combiner import Combiner


@pytest.fixture(scope="session", autouse=True)
def compiled_loops():
    """Fill Numba's cache, so that no command under test spends its time or its standard error on compiling."""
    # In a child, because freshly compiled code can round its last digits otherwise than the cached code of a command.
    subprocess.run([sys.executable, "-m", "risisac", "run", "--sweeps", "1"], check=True, capture_output=True)
    scene = Scene()
    Simulator(scene)
    Combiner(scene.frame)
    Locator(scene.plan)

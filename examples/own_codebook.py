"""A codebook of your own: 120 random patterns on a 16 x 16 RIS, in place of a grid of beams.

It writes random-codebook.npz to the working folder. A scene file names that with `codebook = "random-codebook.npz"`.
"""

import numpy as np
from gnuradio.risisac import simulate

import risisac

phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (120, 16 * 16))  # One row for each codeword.
np.savez("random-codebook.npz", weights=np.exp(1j * phases))

scene = risisac.Scene(
    radio={"carrier_hz": 5.53e9, "tx_power_dbm": 0},
    channel={"wavefront": "spherical", "rician_k_db": np.inf},
    bs={"position_m": [2.5, 0, 1.5], "facing": [0, 1, 0], "rows": 4, "columns": 4},
    ris={
        "position_m": [0, 2.5, 1.5],
        "facing": [1, 0, 0],
        "rows": 16,
        "columns": 16,
        "codebook": "random-codebook.npz",
    },
    sensing={"max_range_m": 8},
    target=[{"box_m": [[1.5, 2, 1], [3, 3.5, 2]]}],
    ue=[],
)

# Random patterns point nowhere, so `abp` and `peak` cannot read them. `fit` models whatever weights were applied.
results = simulate(scene, sweeps=15, seed=1, method="fit")
errors = [np.linalg.norm(r.targets[0].position_m - r.truth_m[0]) if r.targets else np.inf for r in results]
print(f"{scene.plan.dwells} dwells: median error {np.median(errors):.3f} m")

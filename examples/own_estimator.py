"""An estimator of your own: a matched filter over a grid of places.

Run this file, or name its function wherever a method is named:

    risisac run --method own_estimator.py:locate
"""

from functools import lru_cache

import numpy as np

import risisac

AXES_M = np.arange(4, 12, 0.25), np.arange(18, 26, 0.25), np.arange(9, 17, 0.25)  # Around the paper's target.
PLACES_M = np.stack(np.meshgrid(*AXES_M), axis=-1).reshape(-1, 3)


@lru_cache(maxsize=1)
def templates(plan):
    """Return, for the BS's scan and the RIS's, the (places, dwells) echoes of a target at each place, of unit norm."""
    bs, ris = plan.bs.panel, plan.ris.panel
    direct = bs.response_to(PLACES_M, spherical=False) @ plan.beams.bs_weights[plan.bs_scan].T
    incident = ris.response_to(bs.position_m, spherical=False)
    reflected = (ris.response_to(PLACES_M, spherical=False) * incident) @ plan.beams.ris_weights[plan.ris_scan].T
    # An echo takes its path twice, so it is the square of the one-way gain.
    return [gain**2 / np.linalg.norm(gain**2, axis=1, keepdims=True) for gain in (direct, reflected)]


def locate(plan, sweep):
    """Return the place whose echoes correlate best with both scans."""
    direct, reflected = templates(plan)
    echoes = np.nan_to_num(sweep.echoes).conj()  # A missing dwell is NaN.
    return PLACES_M[np.argmax(abs(direct @ echoes[plan.bs_scan]) * abs(reflected @ echoes[plan.ris_scan]))]


if __name__ == "__main__":
    from gnuradio.risisac import simulate

    for method in (locate, "peak"):
        results = simulate(risisac.Scene(), sweeps=20, seed=1, method=method)
        errors = [np.linalg.norm(r.targets[0].position_m - r.truth_m[0]) if r.targets else np.inf for r in results]
        print(f"{getattr(method, '__name__', method)}: median error {np.median(errors):.3f} m")

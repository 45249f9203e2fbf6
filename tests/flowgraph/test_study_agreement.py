"""A study, which simulates dwells, and the flowgraph, which simulates samples, give the same numbers."""

import numpy as np
import pytest
from gnuradio import risisac

from risisac.study import load_study, run_study

SEED = 7


def both(folder, scene, method, sweeps):
    """Return (study, flowgraph) errors, and (study, flowgraph) rates."""
    (folder / "study.toml").write_text(f'methods = ["{method}", "rate-partial"]\n{scene}')
    study = load_study(folder / "study.toml")
    results = run_study(study, folder / "out", trials=sweeps, seed=SEED, workers=1)
    run = risisac.simulate(study.scene, sweeps, seed=SEED, method=method)
    errors_m = [np.linalg.norm(r.targets[0].position_m - r.truth_m[0]) if r.targets else np.inf for r in run]
    rates = [r.links[0].rate_bps_hz if r.links and r.links[0].status == "ok" else np.nan for r in run]
    studied_rates = results.rates_bps_hz(study.scene, "rate-partial")
    return (results.errors_m(study.scene, method), np.array(errors_m)), (studied_rates, np.array(rates))


@pytest.mark.parametrize("method", ["peak", "abp"])
def test_without_noise_each_sweep_has_the_same_error(tmp_path, method):
    (studied, sampled), _ = both(tmp_path, "[scene.channel]\nnoise = false", method, 12)
    assert np.isfinite(studied).all()
    np.testing.assert_allclose(sampled, studied, atol=1e-3)


def test_in_noise_the_errors_and_rates_agree(tmp_path):
    """Without scattering, noise sets the error, so 3 dB of it too much or too little would show."""
    scene = (
        "[scene.radio]\ntx_power_dbm = 10\n[scene.channel]\nrician_k_db = inf\n"
        "[[scene.target]]\nposition_m = [8, 22, 13]\nswerling = false"
    )
    (studied, sampled), (studied_rates, sampled_rates) = both(tmp_path, scene, "fit", 150)
    assert np.median(sampled) == pytest.approx(np.median(studied), rel=0.25)
    assert np.isnan(sampled_rates).mean() < 0.05  # A UE that misses a sweep's markers reports no rate.
    assert np.nanmean(sampled_rates - studied_rates) == pytest.approx(0, abs=0.05)

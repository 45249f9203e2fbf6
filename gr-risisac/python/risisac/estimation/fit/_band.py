"""Reduces a sweep's many pilots to the few frequencies that its spread of delays needs.

With its mean delay removed, a response is a polynomial of low degree K across the band. Its values at the K Gauss nodes
of the pilots hold all of it, and their noise is independent. So the fit's time follows the delays and not the pilots.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from risisac.array_types import ComplexArray, FloatArray

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 4, 16
_WINDOW_CELLS = 0.4
"""How far from its middle a window reaches, for each frequency."""
_LEAST_CELLS, _MOST_CELLS = 32, 1024
_LEFT_OUT, _LEFT_OUT_UNDER_MULTIPATH, _MOST_LEFT_OUT = 1e-5, 1e-3, 0.15
"""The share of a response's power that may be dropped freely, and that beyond which the band is halved instead."""


class Window(NamedTuple):
    """The round trips that a reduced response holds. Its few frequencies could not tell others from these."""

    centre_m: float
    reach_m: float
    alias_m: float

    def share(self, lengths_m: FloatArray) -> FloatArray:
        """Return about 1 for round trips within the window or an alias of it, and 0 for others."""
        apart_m = (lengths_m - self.centre_m + self.alias_m / 2) % self.alias_m - self.alias_m / 2
        return 1 / (1 + (apart_m / self.reach_m) ** 8)


class Pilots:
    """The pilots of a sweep.

    Args:
        wavenumbers: (pilots,) in rising order, counted from the middle of the band.
        longest_m: The longest round trip of an echo.
        multipath: Whether the site has any, which outweighs a small error of the reduction.

    Attributes:
        lengths_m: Round trips, half a resolution cell apart.
    """

    def __init__(self, wavenumbers: FloatArray, longest_m: float, multipath: bool) -> None:
        self._left_out = _LEFT_OUT_UNDER_MULTIPATH if multipath else _LEFT_OUT
        self.wavenumbers, self.cell_m = wavenumbers, 2 * np.pi / np.ptp(wavenumbers)
        self._alias_m = 2 * np.pi / np.median(np.diff(wavenumbers))
        span_m = min(np.clip(longest_m / self.cell_m + 4, _LEAST_CELLS, _MOST_CELLS) * self.cell_m, self._alias_m)
        self.lengths_m = np.arange(0, span_m, self.cell_m / 2) - self.cell_m
        self._matched = (
            np.exp(1j * np.outer(wavenumbers, self.lengths_m)).astype(np.complex64) / len(wavenumbers) ** 0.5
        )
        self._polynomials, self._nodes = cache(self._polynomials_of), cache(self._nodes_of)

    def profiles(self, responses: ComplexArray) -> FloatArray:
        """Return the (..., lengths) power of (..., pilots) responses by round trip. Noise keeps its power."""
        return abs(responses.astype(np.complex64) @ self._matched) ** 2

    def reduce(
        self, responses: ComplexArray, samples: ComplexArray, noise_power: float
    ) -> tuple[ComplexArray, FloatArray, FloatArray, Window]:
        """Return (frequencies, dwells) values, their wavenumbers, how many pilots each stands for, and their window.

        Args:
            responses: (dwells, pilots).
            samples: A few (rows, pilots) responses that show which delays there are.
        """
        pilots = len(self.wavenumbers)
        energies = (abs(samples) ** 2).sum(axis=1) + 1e-30
        profiles = np.maximum(self.profiles(samples) - 8 * noise_power, 0) / energies[:, None]
        profile = profiles.sum(axis=0) + 1e-30
        peak_m = self.lengths_m[profile.argmax()]
        apart_m = (self.lengths_m - peak_m + self._alias_m / 2) % self._alias_m - self._alias_m / 2
        centre_m = peak_m + apart_m @ profile**2 / (profile @ profile)
        turn, first = np.exp(1j * self.wavenumbers * centre_m), 0
        while pilots - 2 * first > 2:
            kept = slice(first, pilots - first)
            powers = abs((samples * turn)[:, kept] @ self._polynomials(first)) ** 2
            floors = np.maximum(self._left_out * energies, 10 * noise_power)[:, None]
            count = max(
                int(np.flatnonzero((powers > floors).any(axis=0)).max(initial=0)) + 1,
                min(_FEWEST_FREQUENCIES, powers.shape[1]),
            )
            signal = (abs(samples[:, kept]) ** 2).sum(axis=1) - (pilots - 2 * first) * noise_power
            strong = signal > 10 * pilots * noise_power
            if count < _MOST_FREQUENCIES or (powers.sum(axis=1) >= (1 - _MOST_LEFT_OUT) * signal)[strong].all():
                nodes, weights, shares = self._nodes(first, count)
                values = responses[:, kept] @ (turn[kept, None] * weights / turn[nodes])
                return (
                    values.T.copy(),
                    self.wavenumbers[nodes],
                    shares,
                    Window(
                        centre_m,
                        float(_WINDOW_CELLS * count * self.cell_m * pilots / (pilots - 2 * first)),
                        self._alias_m,
                    ),
                )
            first += (pilots - 2 * first) // 4
        return responses.T.copy(), self.wavenumbers, np.ones(pilots), Window(centre_m, np.inf, self._alias_m)

    def _polynomials_of(self, first: int) -> FloatArray:
        """Return orthonormal polynomials as (pilots, degrees), on the band without `first` pilots at each end."""
        wavenumbers = self.wavenumbers[first : len(self.wavenumbers) - first]
        scaled = 2 * (wavenumbers - wavenumbers[0]) / np.ptp(wavenumbers) - 1
        return np.linalg.qr(np.polynomial.legendre.legvander(scaled, min(len(scaled), _MOST_FREQUENCIES) - 1))[0]

    def _nodes_of(self, first: int, count: int) -> tuple[np.ndarray, FloatArray, FloatArray]:
        """Return the pilots nearest the nodes, what gives the polynomial's values there, and how many each pools.

        Only at a pilot is the value the same for every alias of a delay.
        """
        basis, wavenumbers = (
            self._polynomials(first)[:, :count],
            self.wavenumbers[first : len(self.wavenumbers) - first],
        )
        nodes = np.linalg.eigvalsh(basis.T @ (wavenumbers[:, None] * basis))
        nearest = abs(wavenumbers[:, None] - nodes).argmin(axis=0)
        weights = basis @ basis[nearest].T
        return first + nearest, weights, 1 / (weights**2).sum(axis=0)

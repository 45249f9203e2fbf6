"""Building materials, from table 3 of Recommendation ITU-R P.2040-3."""

import math

MATERIALS = {
    # name: (a, b, c, d, lowest GHz, highest GHz). The permittivity is a f^b and the conductivity c f^d S/m, f in GHz.
    "concrete": (5.24, 0.0, 0.0462, 0.7822, 1, 100),
    "brick": (3.91, 0.0, 0.0238, 0.16, 1, 40),
    "plasterboard": (2.73, 0.0, 0.0085, 0.9395, 1, 100),
    "wood": (1.99, 0.0, 0.0047, 1.0718, 0.001, 100),
    "glass": (6.31, 0.0, 0.0036, 1.3394, 0.1, 100),
    "ceiling_board": (1.48, 0.0, 0.0011, 1.075, 1, 100),
    "chipboard": (2.58, 0.0, 0.0217, 0.78, 1, 100),
    "plywood": (2.71, 0.0, 0.33, 0.0, 1, 40),
    "marble": (7.074, 0.0, 0.0055, 0.9262, 1, 60),
    "floorboard": (3.66, 0.0, 0.0044, 1.3515, 50, 100),
    "metal": (1.0, 0.0, 1e7, 0.0, 1, 100),
    "very_dry_ground": (3.0, 0.0, 0.00015, 2.52, 1, 10),
    "medium_dry_ground": (15.0, -0.1, 0.035, 1.63, 1, 10),
    "wet_ground": (30.0, -0.4, 0.15, 1.3, 1, 10),
}
_VACUUM_PERMITTIVITY_F_M = 8.8541878128e-12


def material_name(text: object) -> str:
    """Return the table's name for a material, however its words are joined."""
    name = "_".join(str(text).lower().replace("-", " ").replace("_", " ").split()).removeprefix("itu_")
    if name not in MATERIALS:
        raise ValueError(f"must be one of {', '.join(MATERIALS)}, not {str(text)[:40]!r}")
    return name


def permittivity(material: str, frequency_hz: float) -> complex:
    """Return the complex relative permittivity, eps' - j sigma / (2 pi f eps_0)."""
    a, b, c, d = MATERIALS[material][:4]
    ghz = frequency_hz / 1e9
    return complex(a * ghz**b, -c * ghz**d / (2 * math.pi * frequency_hz * _VACUUM_PERMITTIVITY_F_M))

"""The echo of point targets as a function of their parameters. `fit` and the bounds share it.

    echo = sum over targets of e_tx e_rx,    e = sum over terms of gain * pattern(position) * exp(-j dk length)

A link is the direct way from the BS to a target (link 0) or the way through one surface (link 1, 2, ...). Its terms are
the line of sight, a reflection from each stated wall, and modes of the scattering around the line of sight. A pattern
is a dwell's weights applied to the wave across the link's last panel, referred to that panel's centre, so a gain holds
the path loss, the carrier's phase and the root of the reflectivity. dk is a pilot's wavenumber less the band's.
"""

"""`risisac plan`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from risisac.cli._options import OptionalScene, Overwrite


def command(
    scene: OptionalScene = None,
    weights: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Also save every dwell's weights and the element positions.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Print a sweep's dwells as CSV, and export their weights. Says so if the layout cannot give a position."""
    from risisac.estimation.layout import why_no_position, why_only_in_a_plane
    from risisac.formats.plan_file import plan_lines, write_weights
    from risisac.formats.scene_file import load_scene
    from risisac.model.waveform import range_warnings

    frame = load_scene(scene).frame
    plan = frame.plan
    if weights is not None:
        write_weights(weights, plan, overwrite)
    sys.stdout.writelines(f"{line}\n" for line in plan_lines(frame))
    sys.stdout.flush()
    surfaces = " + ".join(str(len(surface.codebook)) for surface in plan.surfaces)
    print(
        f"{plan.dwells} dwells from {len(plan.bs)} BS and {surfaces} RIS codewords: {plan.slots} training slots "
        f"({plan.slots * plan.site.radio.slot_s * 1e3:.1f} ms), {frame.slots} slots in all "
        f"({frame.duration_s * 1e3:.1f} ms)",
        file=sys.stderr,
    )
    cause = why_no_position(plan)
    for warning in (
        cause and f"this layout cannot give a position: {cause}",
        why_only_in_a_plane(plan),
        *range_warnings(plan.site),
    ):
        if warning:
            print(f"risisac: {warning}", file=sys.stderr)

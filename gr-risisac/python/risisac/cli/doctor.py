"""`risisac doctor`."""

import typer


def command() -> None:
    """Check the installation and name the fix.

    Exits with status 1 if flowgraphs cannot run. Uses no network and looks for no devices.
    """
    from risisac.cli._checks import examine

    failed = False
    for finding in examine():
        print(f"{finding.level:<5} {finding.subject:<14} {finding.text}")
        for number, fix in enumerate(finding.fixes):
            print(f"{'':<5} {'then:' if number else 'fix:':>14} {fix}")
        failed |= finding.level == "FAIL"
    if failed:
        raise typer.Exit(1)

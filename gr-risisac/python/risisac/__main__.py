"""Makes `python -m risisac` the `risisac` command."""

from risisac.cli import main

if __name__ == "__main__":
    main()

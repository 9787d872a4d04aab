"""``python -m ppgeo`` is the command line."""

from ppgeo.cli import main

if __name__ == "__main__":
    main()

"""`python -m rampctl`."""

from rampctl.cli.main import main

if __name__ == "__main__":
    main()

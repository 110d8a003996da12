"""`python -m fitting` is the command `steadyfit`."""

from fitting.cli import main

if __name__ == "__main__":
    main()

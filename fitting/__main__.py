"""The entry point of `steadyfit` and of `python -m fitting`."""

import sys

INTERRUPTED = 130


def main() -> None:
    try:
        # Imported here, so that Ctrl-C leaves no traceback even while the libraries load.
        from fitting import cli

        cli.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()

"""Run the command line as `python -m newns`."""

from newns.cli import main

if __name__ == "__main__":
    main()

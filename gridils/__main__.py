"""Lets `python -m gridils` stand for the command."""

from gridils.cli.app import main

if __name__ == "__main__":
    main()

"""Lets `python -m studies` stand for the command `srptw`."""

from studies.cli import main

main()

"""The command `srptw`, which `python -m srptw` also stands for."""

from importlib import import_module

from srptw.siblings import claim_siblings


def main() -> None:
    """Run the command line."""
    claim_siblings()
    import_module("studies.cli").main()


if __name__ == "__main__":
    main()

"""Keeps the packages beside this one importable where a user has a `studies` or `tracking` of their own.

`python -m srptw.siblings MODULE` runs one of their modules in that way.
"""

import runpy
import sys
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

HOME = Path(__file__).resolve().parents[1]
SIBLINGS = ("tracking", "studies")


def claim_siblings() -> None:
    """Let each name lead to our modules first, and then to the user's. What they have imported stays."""
    for name in SIBLINGS:
        ours, module = HOME / name, sys.modules.get(name)
        spec = None if module else find_spec(name)
        places = list(getattr(module, "__path__", None) or (spec and spec.submodule_search_locations) or ())
        if places and Path(places[0]).resolve() == ours:
            continue
        if module:
            module.__path__ = [str(ours), *places]
        elif spec := spec_from_file_location(name, ours / "__init__.py"):
            assert spec.loader is not None
            sys.modules[name] = module = module_from_spec(spec)
            module.__path__ = [str(ours), *places]
            spec.loader.exec_module(module)


if __name__ == "__main__":
    claim_siblings()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__")

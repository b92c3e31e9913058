"""A function that is given directly, as from a notebook: how it travels, and what identifies it."""

import dis
import hashlib
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from srptw.errors import InputError
from srptw.moved import first_name
from srptw.usercode.bundle import LARGEST_BUNDLE, Collector
from srptw.usercode.imports import OWN_PACKAGES, is_standard, library_of

# What Python adds to a class, and what differs from one session to the next.
_INCIDENTAL = ("__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl")


def capture(function: Callable[..., Any], collector: Collector) -> tuple[str, bytes, str]:
    """Return a function's name, its pickle, and a hash that is the same in any session with the same code.

    The hash covers the functions, classes and data that it uses. Modules that it imports go to `collector`.
    """
    inner = getattr(function, "func", function)  # as in a partial
    name = getattr(inner, "__name__", type(inner).__name__)
    home = sys.modules.get(getattr(inner, "__module__", None) or "")
    top = home.__name__.partition(".")[0] if home else ""
    is_own = home is not None and not (is_standard(top) or top in OWN_PACKAGES or library_of(top))
    with ExitStack() as stack:
        if is_own and home and home.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(home)  # a node need not be able to import it
            stack.callback(cloudpickle.unregister_pickle_by_value, home)
        try:
            pickled = cloudpickle.dumps(function)
            fingerprint = _fingerprint(
                function, {"__main__", *cloudpickle.list_registry_pickle_by_value()}, collector
            )
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to other processes ({type(error).__name__}: {error}); "
                "let it open files and connections itself, instead of using ones from outside"
            ) from None
    if len(pickled) > LARGEST_BUNDLE:
        raise InputError(
            f"{name} holds over {LARGEST_BUNDLE // 2**20} MiB of data; let it read that from a file"
        )
    return f"<python>:{name}", pickled, fingerprint


def _fingerprint(function: Callable[..., Any], by_value: set[str], collector: Collector) -> str:
    try:
        described = _Describer(by_value, collector).describe(function, shares=False)
    except (ValueError, RecursionError):  # its data refers to itself
        described = _Describer(by_value, collector).describe(function, shares=True)
    return hashlib.sha256(described).hexdigest()[:24]


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles code without its file, its line numbers and its identity, and sets in a fixed order."""

    def __init__(self, by_value: set[str], collector: Collector) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, protocol=5)
        self._by_value, self._collector = by_value, collector
        self._seen: dict[int, tuple[int, object]] = {}

    def describe(self, value: object, *, shares: bool) -> bytes:
        self.fast = not shares  # whether two equal strings are one object is chance
        self.dump(value)
        return self._file.getvalue()

    def persistent_id(self, value: Any) -> object:
        if isinstance(value, set | frozenset):
            return "set", sorted(value, key=repr)
        if isinstance(value, ModuleType):
            self._collector.watch_module(value.__name__)
            return "module", first_name(value.__name__)
        if isinstance(value, CodeType):
            for module in _imports(value):
                self._collector.watch_module(module)
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
            return "code", value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, shape
        is_wrapper = callable(value) and "__wrapped__" in getattr(value, "__dict__", ())
        if not (isinstance(value, FunctionType | type) or is_wrapper):
            return None
        module, name = getattr(value, "__module__", None) or "__main__", getattr(value, "__qualname__", "")
        if module not in self._by_value and "<" not in name and module in sys.modules:
            self._collector.watch_module(module)
            return "imported", first_name(module), name
        if id(value) in self._seen:
            return "again", self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, type):
            return (
                "class",
                value.__bases__,
                [item for item in vars(value).items() if item[0] not in _INCIDENTAL],
            )
        if not isinstance(value, FunctionType):
            return "wrapper", type(value).__name__, value.__wrapped__
        used = {
            name: value.__globals__[name] for name in _globals(value.__code__) if name in value.__globals__
        }
        defaults = value.__defaults__, value.__kwdefaults__
        return "function", value.__code__, defaults, list(_enclosed(value)), used, vars(value)


def _globals(code: CodeType) -> Iterator[str]:
    yield from (i.argval for i in dis.get_instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals(inner)


def _imports(code: CodeType) -> Iterator[str]:
    module = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME" and (module := instruction.argval):
            yield module
        elif instruction.opname == "IMPORT_FROM" and module:
            yield f"{module}.{instruction.argval}"


def _enclosed(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            yield cell.cell_contents

"""Numba's cache, made to depend on all that a kernel inlines, and to survive damage.

Numba itself watches only the file that a kernel is in. Here each entry is stored with a checksum, of its own bytes and
of the code and constants that it was compiled from. An entry whose checksum differs is compiled again.
"""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize


class KernelCache(caching.FunctionCache):
    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = self._key(sig, target_context.codegen())
        try:
            checksum, payload = self._cache_file.load(key) or (None, b"")
            is_sound = checksum == self._checksum(key, payload)
        except Exception:  # Unpickling a damaged file can raise anything.
            self.flush()
            return None
        return self._impl.rebuild(target_context, pickle.loads(payload)) if is_sound else None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            key = self._key(sig, data.codegen)
            payload = serialize.dumps(self._impl.reduce(data))
            self._impl.locator.ensure_cache_path()
            self._cache_file.save(key, (self._checksum(key, payload), payload))

    def _key(self, sig: Any, codegen: Any) -> str:
        return repr((numba.__version__, codegen.magic_tuple(), *_describe(tuple(sig), set())))

    def _checksum(self, key: str, payload: bytes) -> bytes:
        return hashlib.sha256(repr((key, *_describe(self._dispatcher, set()))).encode() + payload).digest()


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[object]:
    """Yield all that compiled code takes from a value, in a form that is the same in every process.

    It reads the objects and not their files, which an upgrade may replace while this process runs.
    """
    parts: Any = ()
    if isinstance(value, FunctionType):
        if value not in seen:
            seen.add(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            parts = value.__code__, value.__defaults__, cells, used
    elif hasattr(value, "__wrapped__"):  # A kernel, an inner loop or an intrinsic.
        parts = value.__wrapped__, list(getattr(value, "targetoptions", {}).items())
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_names, value.co_consts
    elif isinstance(value, tuple | list | numba.types.BaseTuple):
        yield len(value), getattr(value, "fields", None)  # The order of a named tuple's fields is compiled in.
        parts = value
    elif isinstance(value, set | frozenset):
        parts = sorted(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield repr(value), getattr(value, "_fields", None)
    for part in parts:
        yield from _describe(part, seen)


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global names that the code uses, and those of the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)

"""A protocol or a check that came from Python as a function, and has to reach a sweep's workers as it is."""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cloudpickle

from netsim.errors import InputError


def name_of(function: Any) -> str:
    inner = function.func if isinstance(function, partial) else function
    return str(getattr(inner, "__name__", type(inner).__name__))


@dataclass(frozen=True)
class Function:
    call: Callable[..., Any]

    @cached_property
    def _inner(self) -> Any:
        return inspect.unwrap(self.call.func if isinstance(self.call, partial) else self.call)

    @cached_property
    def file(self) -> Path | None:
        """Where it is defined. The modules beside that file may be part of it."""
        name = getattr(sys.modules.get(getattr(self._inner, "__module__", "")), "__file__", None)
        return (
            Path(name) if name and name.endswith(".py") and not self._inner.__module__.startswith("netsim.") else None
        )

    @cached_property
    def frozen(self) -> bytes | Exception:
        """Its code, with the present values of its closure and of the globals that it uses; or why that failed."""
        module = sys.modules[self._inner.__module__] if self.file else None
        ours = module is not None and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        try:
            if ours:
                cloudpickle.register_pickle_by_value(module)
            return bytes(cloudpickle.dumps(self.call))
        except Exception as error:
            return error
        finally:
            if ours:
                cloudpickle.unregister_pickle_by_value(module)

    @cached_property
    def digest(self) -> str:
        """Equal only for the same function. One that cannot be frozen is like no other, and so is never reused."""
        return hashlib.sha256(self.frozen).hexdigest() if isinstance(self.frozen, bytes) else uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.frozen, Exception):
            raise InputError(f"{name_of(self.call)} cannot be sent to another process ({self.frozen}). Pass jobs=1.")
        return _thaw, (self.frozen,)


def _thaw(frozen: bytes) -> Function:
    return Function(pickle.loads(frozen))  # from the process that runs the sweep, never from a file

"""A user's own protocol or check, from the file that a scenario names. Loading it runs that file."""

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from netsim.engine.diagnosis import raised_at
from netsim.engine.runtime import Program
from netsim.errors import InputError, suggestion


@contextmanager
def users_protocol(name: str, key: str = "protocol.name") -> Iterator[Program]:
    """The function in "path:function". It may import the modules beside it; all are loaded afresh each time."""
    file, _, function = name.rpartition(":")
    path, alias = Path(file), f"netsim_user_{key.partition('.')[0]}"
    if not path.is_file():
        raise InputError(f"{key}: there is no file {path}. Paths are relative to the scenario file.")
    module = ModuleType(alias)
    module.__file__ = file
    before, writing = set(sys.modules), sys.dont_write_bytecode
    sys.modules[alias], sys.dont_write_bytecode = module, True
    sys.path.insert(0, str(path.parent))
    try:
        try:
            exec(compile(path.read_bytes(), file, "exec"), vars(module))
        except Exception as error:
            line = "" if isinstance(error, SyntaxError) else f"\n  {raised_at(error)}"
            raise InputError(f"{key}: loading {path} raised {type(error).__name__}: {error}{line}") from error
        if not callable(getattr(module, function, None)):
            functions = [word for word, value in vars(module).items() if callable(value)]
            raise InputError(f"{key}: {path} has no function {function!r}. {suggestion(function, functions)}")
        yield getattr(module, function)
    finally:
        sys.path.remove(str(path.parent))
        sys.path_importer_cache.pop(str(path.parent), None)
        sys.dont_write_bytecode = writing
        for loaded in set(sys.modules) - before:
            if loaded == alias or _beside(path.parent, loaded.partition(".")[0]):
                del sys.modules[loaded]


def _beside(folder: Path, module: str) -> list[Path]:
    if module in ("netsim", "_fastcore"):
        return []
    single, package = folder / f"{module}.py", folder / module
    return (
        [single] if single.is_file() else sorted(package.rglob("*.py")) if (package / "__init__.py").is_file() else []
    )


def source_files(path: Path) -> list[Path]:
    """The file, and the modules beside it that it imports, directly or not."""
    found = [path]
    for source in found:
        try:
            tree = ast.parse(source.read_bytes())
        except (OSError, SyntaxError, ValueError):
            continue  # the run itself reports this
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module or "_"]
                found += [
                    file for name in names for file in _beside(path.parent, name.partition(".")[0]) if file not in found
                ]
    return found

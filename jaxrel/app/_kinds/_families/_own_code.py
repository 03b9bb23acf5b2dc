"""Running the file or the module that holds a user's law: once for each content, and apart from its namesakes."""

import hashlib
import importlib
import itertools
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import jax

from jaxrel.app._errors import unknown

_numbers = (f"jaxrel_laws_{number}" for number in itertools.count())


@dataclass
class Code:
    """A module, and the SHA-256 of the user's files that it was made from. `imported` are its names in Python."""

    module: ModuleType
    digests: dict[Path, str | None]
    imported: set[str]

    def get(self, name: str, place: str) -> object:
        """The thing of this name. The file that defines it counts too, since a package may only pass it on."""
        with explained():
            found = getattr(self.module, name, None)
        if found is None:
            own = [key for key, value in vars(self.module).items() if _is_own(value, self.module)]
            raise ValueError(f"{place}: {unknown('name', name, own)}")
        for cls in (found if isinstance(found, type) else type(found)).__mro__:
            if cls.__module__.partition(".")[0] == self.module.__name__.partition(".")[0]:
                self.add(cls.__module__)
        return found

    def add(self, name: str) -> None:
        """Count an imported module among those that this one was made from."""
        if name.partition(".")[0] != "jaxrel" and (path := _source(sys.modules.get(name))):
            self.digests.setdefault(path, _digest(path))
            self.imported.add(name)
            _FILES.add(path)


_LOADED: dict[tuple[Path, str], Code] = {}
_FILES: set[Path] = set()  # all that have been run, for the place of an exception


def load(source: Path | str, folder: Path) -> Code:
    """A file, or a module by its name. Either may import what lies in `folder`, as a script may its neighbours."""
    for key, code in list(_LOADED.items()):
        if any(_digest(path) != digest for path, digest in code.digests.items()):
            del _LOADED[key]
            for name in code.imported:
                sys.modules.pop(name, None)
    if (key := (folder, str(source))) not in _LOADED:
        with explained(folder, source), _with_neighbours(folder) as neighbours:
            code = _run(source) if isinstance(source, Path) else _import(source)
        code.digests |= {path: _digest(path) for path in neighbours if path not in code.digests}
        _FILES.update(code.digests)
        _LOADED[key] = code
    return _LOADED[key]


def place_of(error: BaseException, folder: Path | None = None, source: Path | str = "") -> str | None:
    """The last line of a user's laws that an exception passed through, if any. `source` is still being loaded."""
    if isinstance(error, SyntaxError) and source and error.filename:
        return f"{error.filename}, line {error.lineno}"
    place = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        path, top = Path(frame.f_code.co_filename), str(frame.f_globals.get("__name__")).partition(".")[0]
        loading = folder is not None and (top == str(source).partition(".")[0] or _lies_in(folder, top, path))
        if top != "jaxrel" and (path in _FILES or loading):
            place = f"{path}, line {line}"
    return place


@contextmanager
def explained(folder: Path | None = None, source: Path | str = "") -> Iterator[None]:
    """Turn a fault in a user's code into a ValueError that gives its file and line."""
    try:
        yield
    except (Exception, SystemExit) as error:  # with status 0, an exit would pass for a finished run
        cause = f"{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}".partition("\n")[0]
        if place := place_of(error, folder, source):
            raise ValueError(f"{place}: {cause}") from None
        if isinstance(error, ModuleNotFoundError) and source:
            hint = f"install it, or name a file, as in {str(source).rpartition('.')[2]}.py:Name"
            raise ValueError(f"there is no module {error.name!r}; {hint}") from None
        if source:
            raise ValueError(f"{source}: {cause}") from None
        raise


def _run(path: Path) -> Code:
    content, module = path.read_bytes(), ModuleType(next(_numbers))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up by name
    _FILES.add(path)
    exec(compile(content, path, "exec", dont_inherit=True), vars(module))
    return Code(module, {path: hashlib.sha256(content).hexdigest()}, {module.__name__})


def _import(name: str) -> Code:
    code = Code(importlib.import_module(name), {}, set())
    code.add(name)
    return code


@contextmanager
def in_float64() -> Iterator[None]:
    """Numbers in a law keep all their digits, and its file cannot change the precision of the run."""
    before = jax.config.values["jax_enable_x64"]
    try:
        with jax.enable_x64(True):
            yield
    finally:
        if jax.config.values["jax_enable_x64"] != before:
            jax.config.update("jax_enable_x64", before)


@contextmanager
def _with_neighbours(folder: Path) -> Iterator[list[Path]]:
    """Let the folder's modules be imported. Then list their files and forget them, for another folder's sake."""
    files: list[Path] = []
    search_path, writes, known = list(sys.path), sys.dont_write_bytecode, set(sys.modules)
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # cached code is judged by the second of an edit, so it can be stale
    importlib.invalidate_caches()
    try:
        yield files
    finally:
        new = {name: module for name, module in sys.modules.items() if name.partition(".")[0] not in known}
        paths = {name: path for name, module in new.items() if (path := _source(module))}
        own = {name: path for name, path in paths.items() if _lies_in(folder, name.partition(".")[0], path)}
        files += own.values()
        for name in new:
            if any(name.partition(".")[0] == other.partition(".")[0] for other in own):
                del sys.modules[name]
        sys.path[:], sys.dont_write_bytecode = search_path, writes


def _lies_in(folder: Path, top: str, path: Path) -> bool:
    """Whether a module was found in the folder itself, and not, say, in a virtual environment below it."""
    return path == folder / f"{top}.py" or path.is_relative_to(folder / top)


def _source(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file) if isinstance(file, str) and Path(file).is_file() else None


def _is_own(value: object, module: ModuleType) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] == module.__name__.partition(".")[0]


def _digest(path: Path) -> str | None:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None

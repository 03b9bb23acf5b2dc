"""Names of files and folders that are made from a user's text, and are harmless on every system."""

import re
import unicodedata
from collections.abc import Iterable

_LONGEST_BYTES = 80
# Windows takes these for devices, whatever follows a dot.
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(?= *(\.|$))", re.IGNORECASE)


def file_names(names: Iterable[str], suffix: str) -> dict[str, str]:
    """A file for each name, in lower-case ASCII.

    >>> list(file_names(["../Débit", "debit", "NUL"], ".csv").values())
    ['debit.csv', 'debit-2.csv', 'nul_.csv']
    """
    names = list(names)
    bare = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower() for name in names)
    stems = (folder_name(re.sub(r"[^a-z0-9-]+", "_", name).strip("_-")) for name in bare)
    return {name: stem + suffix for name, stem in zip(names, distinct(stems), strict=True)}


def folder_name(name: str) -> str:
    """One part of a path, as near to `name` as is safe.

    >>> folder_name("Pumps v1.2"), folder_name("..")
    ('Pumps v1.2', 'unnamed')
    """
    name = "".join(c if c.isprintable() and c not in '<>:"/\\|?*' else "_" for c in name)
    name = name.encode()[:_LONGEST_BYTES].decode(errors="ignore").strip(". ") or "unnamed"
    return f"{device[0]}_{name[device.end() :]}" if (device := _RESERVED.match(name)) else name


def distinct(names: Iterable[str]) -> list[str]:
    """The names, numbered from 2 where a disk that ignores letter case would take two of them for one."""
    found: dict[str, str] = {}
    for name in names:
        free, number = name, 1
        while (key := unicodedata.normalize("NFC", free).casefold()) in found:
            number += 1
            free = f"{name}-{number}"
        found[key] = free
    return list(found.values())

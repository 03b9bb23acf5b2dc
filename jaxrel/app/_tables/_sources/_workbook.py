"""The sheet of a workbook that holds the table, whichever its format."""

import io
import struct
import zipfile

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import Grid, Remarks
from jaxrel.app._tables._options import TableOptions
from jaxrel.app._tables._sources._ods import Ods
from jaxrel.app._tables._sources._sheets import MAX_UNPACKED
from jaxrel.app._tables._sources._xls import Xls
from jaxrel.app._tables._sources._xlsx import Xlsx


def read_workbook(content: bytes, options: TableOptions, remarks: Remarks) -> Grid:
    """The sheet that is named, or else the only one with a table of lifetimes."""
    kind = ".xlsx" if content.startswith(b"PK") else "old .xls"
    try:
        if kind == "old .xls":
            return Xls(content).choose(options, remarks)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED // 2**20} MB; save the table as CSV")
            kind = ".ods" if "content.xml" in archive.namelist() else kind
            return (Ods if kind == ".ods" else Xlsx)(archive, content).choose(options, remarks)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        cause = "it is cut short or damaged" if isinstance(error, struct.error | IndexError) else error
        raise InputError(f"not a readable {kind} workbook ({cause!s:.100}); save the table as CSV or .xlsx") from None

"""Where results go."""

import os
import tempfile
from pathlib import Path

from fitting.errors import InputError


def check_writable(folder: Path) -> None:
    """Refuse a folder now, rather than after minutes of work. Nothing is left behind."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(existing):
        raise InputError(f"{existing}: this is not a folder, so nothing can be written into it; choose another output")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{existing}: cannot write here ({error.strerror}); choose another output folder") from None

"""Writing a file so that a crash leaves the old one or the new, never a mixture."""

from __future__ import annotations

import contextlib
import os
import stat

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]


def write_atomically(path: Path, data: bytes) -> None:
    name = os.fsdecode(path)
    # Replace what a symbolic link points to, not the link.
    target = os.path.realpath(name)
    try:
        mode = os.stat(target).st_mode
    except FileNotFoundError:
        mode = None
    if mode is not None and not stat.S_ISREG(mode):
        # A pipe or a device must be written to, not replaced; a directory fails here.
        with open(name, "wb") as file:
            file.write(data)
        return
    scratch = os.path.join(os.path.dirname(target), f".streamsketch-{os.urandom(8).hex()}.tmp")
    try:
        with open(scratch, "xb") as file:
            if mode is not None:
                os.chmod(scratch, stat.S_IMODE(mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(scratch)
        if isinstance(error, OSError) and error.filename == scratch:
            error.filename = name
        raise

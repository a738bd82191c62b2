"""Replace a file whole, or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write to. It takes the place of `path`, and its permissions, once it is whole and on the disk.

    Renaming asks only for the folder's permission, so that of the file is checked here. Read-only binds root too.
    """
    target = path.resolve()
    draft = target.parent / f".scap-{uuid.uuid4().hex}.part"
    try:
        if target.exists():
            _take_permissions(draft, target)
        yield draft
        with draft.open("ab") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(
            f"'{path}' cannot be written ({error.strerror or error}). "
            "Close it if a spreadsheet or another program has it open, make it writable, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _take_permissions(draft: Path, target: Path) -> None:
    """Create the draft as private as the target, before it holds anything."""
    status = target.stat()
    if not (status.st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError("it is read-only")
    draft.touch(0o600)
    for owner in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(AttributeError, OSError):  # Windows has no owners, and only root may give a file away.
            os.chown(draft, *owner)
    with suppress(OSError):  # Some drives have no permissions.
        draft.chmod(status.st_mode)

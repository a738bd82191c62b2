"""Replace a file whole, or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write to. It takes the place of `path` once it is complete and on the disk."""
    target = path.resolve()
    draft = target.parent / f".scap-{uuid.uuid4().hex}.part"
    try:
        yield draft
        with draft.open("ab") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(
            f"'{path}' cannot be written ({error.strerror or error}). "
            "Close it if a spreadsheet or another program has it open, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()

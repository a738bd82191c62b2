"""Writing over a file respects its permissions, for root too."""

import os
import stat

import numpy as np
import pytest
from napari.layers import Labels

from scap_napari import export_classes, export_table, save_teaching
from scap_napari._files.writing import replacing


@pytest.fixture
def layer():
    features = {"index": [1, 2, 3, 4], "size": [1.0, 2.0, 8.0, 9.0], "scap_label": ["a", "a", "b", "b"]}
    return Labels(np.array([[1, 2], [3, 4]]), features=features)


@pytest.fixture(params=[(export_table, "t.csv"), (export_classes, "t.tif"), (save_teaching, "t.json")])
def writer(request, layer, tmp_path):
    write, name = request.param
    (tmp_path / name).write_text("old")
    return lambda path: write(layer, path), tmp_path / name


def test_a_read_only_file_is_left_as_it_is(writer):
    write, path = writer
    path.chmod(0o444)
    with pytest.raises(OSError, match=r"read-only.*make it writable"):
        write(path)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_owners(writer, mode):
    write, path = writer
    owners = (12345, 54321) if os.geteuid() == 0 else (os.geteuid(), max([os.getegid(), *os.getgroups()]))
    os.chown(path, *owners)
    path.chmod(mode)
    write(path)
    assert path.read_bytes() != b"old"
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_uid, path.stat().st_gid) == (mode, *owners)


def test_the_draft_of_a_private_file_is_private_and_a_new_file_has_the_usual_mode(tmp_path):
    private, usual, new = (tmp_path / name for name in ("private", "usual", "new"))
    private.touch(0o600)
    usual.touch()
    for path, like in ((private, private), (new, usual)):
        with replacing(path) as draft:
            draft.write_text("text")
            assert draft.stat().st_mode == like.stat().st_mode

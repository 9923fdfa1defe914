"""What a write does to a name that is not a plain file."""

import os
import stat
from pathlib import Path

import pytest

import jaxevans as je
from jaxevans.cli import main
from jaxevans.support.files import atomically

SWEEP = Path(__file__).parents[1] / "data" / "sweep_format_3"


def write(path, text):
    with atomically(path) as temporary:
        temporary.write_text(text)


@pytest.mark.parametrize("exists", [True, False])
def test_a_chain_of_links_is_written_through(tmp_path, exists):
    target = tmp_path / "elsewhere" / "file"
    target.parent.mkdir()
    if exists:
        target.write_text("old")
    (tmp_path / "second").symlink_to("elsewhere/file")
    (tmp_path / "first").symlink_to("second")
    with atomically(tmp_path / "first") as temporary:
        assert temporary.parent.samefile(target.parent)  # a rename cannot cross file systems
        temporary.write_text("new")
    assert target.read_text() == "new"
    assert [os.readlink(tmp_path / name) for name in ("first", "second")] == ["second", "elsewhere/file"]


def test_a_failed_write_through_a_link_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    (tmp_path / "link").symlink_to("file")
    with pytest.raises(KeyboardInterrupt), atomically(tmp_path / "link") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old", "link": "old"}


@pytest.mark.parametrize(
    ("target", "cause"), [("link", "symbolic links"), ("gone/file", "No such"), (".", "directory")]
)
def test_a_link_that_leads_to_no_file_is_named_and_stays(tmp_path, target, cause):
    link = tmp_path / "link"
    link.symlink_to(target)
    with pytest.raises(je.InputError, match=f"cannot write .*link: .*{cause}"):
        write(link, "new")
    assert (list(tmp_path.iterdir()), os.readlink(link)) == ([link], target)


def test_a_pipe_behind_a_link_gets_the_data_and_stays_a_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    (tmp_path / "link").symlink_to(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(tmp_path / "link", "new")
        assert reader.read() == b"new"
    assert stat.S_ISFIFO(pipe.stat().st_mode)


@pytest.mark.parametrize(("name", "start"), [("results.csv", b"left,verdict"), ("results.nc", b"CDF")])
def test_an_export_to_a_link_has_the_format_of_the_links_name(tmp_path, name, start):
    pytest.importorskip("xarray")
    (tmp_path / name).symlink_to("kept")
    je.export_sweep(je.load_sweep(SWEEP), tmp_path / name)
    assert (tmp_path / name).is_symlink()
    assert (tmp_path / "kept").read_bytes().startswith(start)


def test_a_picture_whose_link_leads_to_no_folder_is_refused_before_the_work(tmp_path, capsys):
    (tmp_path / "shock.png").symlink_to("gone/shock.png")
    assert main(["check", "burgers", "--plot", str(tmp_path / "shock.png")]) == 2
    assert "its folder does not exist" in capsys.readouterr().err

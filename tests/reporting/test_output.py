import pytest

from bt_estop.errors import InputError
from bt_estop.reporting.output import write_output


def test_the_run_is_never_overwritten(record, tmp_path):
    recording = record(duration=0.01)
    (tmp_path / "link.html").symlink_to(recording.write())
    for target in (recording.path, recording.events_path, tmp_path / "link.html"):
        before = target.read_bytes()
        with pytest.raises(InputError, match="would overwrite the run"):
            write_output(target, b"page", recording.path)
        assert target.read_bytes() == before


@pytest.mark.parametrize(("name", "cause"), [("no/r.html", "No such file"), (".", "directory")])
def test_an_unwritable_output_is_bad_input(tmp_path, name, cause):
    with pytest.raises(InputError, match=f"cannot write .*{cause}"):
        write_output(tmp_path / name, b"page")

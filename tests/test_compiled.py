import runpy
import shutil
import subprocess
import sys

import pytest

from bt_estop import compiled

SOURCE = "from bt_estop.compiled import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"


def _flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(("suffix", "damage"), [
    ("nbi", lambda data: b""), ("nbi", lambda data: data[:40]),
    ("nbc", lambda data: data[:-9]), ("nbc", _flipped),
])  # fmt: skip
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, suffix, damage):
    (tmp_path / "kernel.py").write_text(SOURCE)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def loaded_from_cache():
        twice = runpy.run_path(str(tmp_path / "kernel.py"), run_name=__name__)["twice"]
        assert twice(21) == 42
        return bool(twice.stats.cache_hits)

    assert not loaded_from_cache()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [loaded_from_cache(), loaded_from_cache()] == [False, True]


def test_a_change_to_an_imported_file_compiles_afresh(tmp_path):
    package = tmp_path / "bt_estop"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(compiled.__file__, package)
    (package / "near.py").write_text("from bt_estop import far\nFACTOR = far.FACTOR\n")
    (package / "kernel.py").write_text(
        "from bt_estop.near import FACTOR\n" + SOURCE.replace("2 *", "FACTOR *")
    )
    answers = []
    for factor in (2, 30):
        (package / "far.py").write_text(f"FACTOR = {factor}\n")
        program = "from bt_estop.kernel import twice; print(twice(1))"
        answers.append(int(subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)))
    assert answers == [2, 30]

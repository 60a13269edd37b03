import runpy

import pytest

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

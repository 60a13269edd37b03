import pytest

from bt_estop.files.cells import Number, read_number


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("-.5", Number(-0.5, "", ".", False)),
        ("7.", Number(7, "", "", False)),
        ("0,125", Number(0.125, "", ",", False)),
        ("1,125", Number(1.125, "", ",", True)),
        ("1,125E-2", Number(0.01125, "", ",", False)),
        ("1,234.5", Number(1234.5, "", ".", False)),
        ("1.234,5", Number(1234.5, "", ",", False)),
        ("1 234 567", Number(1234567, "", "", False)),
        ("'40 MM", Number(40, "mm", "", False)),
    ],
)
def test_numbers(cell, number):
    assert read_number(cell) == number


@pytest.mark.parametrize("cell", ["", ".", "nan", "inf", "1e999", "1_0", "1.2.3", "1,234,5", "=1"])
def test_other_cells(cell):
    assert read_number(cell) is None

import random

import pytest

from bt_estop.errors import InputError
from bt_estop.files.table import Column, read_table

LAYOUTS = [[Column("height", "length", ("h",)), Column("radius", "length")]]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "f.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "f.csv", LAYOUTS)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "height,radius\n0,0.03\n0.1,0.045\n",
        "0,0.03\n0.1,0.045",
        " HEIGHT , Radius \r\n\r\n0, .03\r\n,\r\n1e-1, 0.045,,\r\n",
        "radius,note,h\n0.03,base,0\n0.045,,0.1\n",
        "sep=;\nheight;radius\n0;0,03\n0,1;0,045\n",
        "0;0,03\n0,1;0,045\n",
        '"height","radius"\n"0","0,03"\n"0,1","0,045"\n',
        "height\tradius\n0\t0,03\n0,1\t0,045\n",
        "0 0,03\n0,1   0,045\n",
        "height (mm)  radius (mm)\n0 30\n100 45\n",
        "# radius height\n0.03 0\n# the rim\n0.045 0.1\n",
        "An 80 mm cup, measured on 3 May, twice\n\nheight,radius\n0,0.03\n0.1,0.045\n",
        "250 ml\nheight,radius\n0,0.03\n0.1,0.045\n",
        "My cup\n0,0.03\n0.1,0.045\n",
        ",height,radius\n0,0,0.03\n1,0.1,0.045\n",
        ",0,0.03\n,0.1,0.045\n",
        "Height [cm];radius_mm\n0;30\n10;45\n",
        "height / mm,radius in metres\n0,0.03\n100,0.045\n",
        "Height from the bottom (mm),Outer radius (mm),Inner radius (mm)\n0,33,30\n100,48,45\n",
        "inside_height_cm;Radius, inner [cm]\n0;3\n10;4,5\n",
        "height,radius,inner radius\n0,0.03,9\n0.1,0.045,9\n",
        "height,radius\n(cm),(mm)\n0,30\n10,45\n",
        "height (mm),radius (mm)\nmm,mm\n0,30\n100,45\n",
        "height,radius\n0,3 cm\n100\u00a0mm,45mm\n",
    ],
)
def test_forms_give_the_clean_result(read, text):
    table = read(text)
    assert table.columns["height"] == pytest.approx([0, 0.1])
    assert table.columns["radius"] == pytest.approx([0.03, 0.045])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers; expected the columns height,radius"),
        ("height,width\n0,1\n", "line 1: the header is 'height, width'; expected the columns"),
        ("height,outer radius\n0,1\n", "line 1: the header is 'height, outer radius'"),
        ("rayon,hauteur\n1,0\n", "line 1: the header is 'rayon, hauteur'"),
        ("height,radius,H\n0,1,0\n", "line 1: two columns give height"),
        ("0,1,2\n", r"line 1: found 3 column\(s\) and no header"),
        ("height,radius\n0,1\n\n1\n", "line 4: radius is missing"),
        ("height,radius\n0,1\n1,nan\n", "line 3: radius must be a finite number, not 'nan'"),
        ("O,1\n1,1\n2,1\n", "line 1: height must be a finite number, not 'O'"),
        ("0,1\n#N/A,1\n2,1\n", "line 2: height must be a finite number, not '#N/A'"),
        ("0,1\n\x1b[2J,1\n", r"not '\\x1b\[2J'"),
        ("height,radius\n0,1,0,04\n", "line 2: found 4 values for 2 columns; with decimal commas"),
        ("height;radius\n0;30\n1.250;40\n", "line 3: height of '1.250' could be 1.25 or 1250"),
        ("height;radius\n0;0,5\n1.250;40\n", "could be 1.25 or 1250"),
        ('height,radius\n0,30\n"1,250",40\n', "height of '1,250' could be 1.25 or 1250"),
        ("height (ft),radius (ft)\n0,1\n", "height has the unknown unit 'ft'; use m, cm, mm, in"),
        ("height (mm),radius\n0,1\n", "line 1: the file mentions mm, but radius has no unit"),
        ("Sizes in cm\nheight,radius\n0,1\n", "line 1: the file mentions cm, but height has no"),
        ("height (mm),radius (mm)\n0,1 cm\n", "line 2: radius is in cm here, but in 'mm' above"),
        ("height (mm),radius (mm)\ncm,cm\n0,1\n", "line 2: height must be a finite number"),
        ("0,1 mm\n1,2\n", "line 2: radius has no unit here, but other rows are in mm"),
    ],
)
def test_refusals_name_the_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_other_rows_settle_a_doubtful_decimal_mark(read):
    assert read("0;0,5\n1,250;1\n").columns["height"][1] == 1.25
    assert read("0,1\n1.250,1\n").columns["height"][1] == 1.25


def test_an_unclosed_quote_hides_no_rows(read):
    assert read('height,radius,note\n0,1,"base\n1,1,\n2,1,\n').lines == [2, 3, 4]


@pytest.mark.parametrize(
    ("piece", "count", "message"),
    [
        ("0", 8_000_001, "larger than the limit of 8,000,000 bytes"),
        ("0,1\n", 100_001, "more than the limit of 100,000 lines"),
        ("1,", 5001, "line 1: longer than the limit of 10,000 characters"),
    ],
)
def test_size_limits(read, piece, count, message):
    with pytest.raises(InputError, match=message):
        read(piece * count)


def test_scrambled_files_are_read_or_refused(read):
    generator = random.Random(0)
    pieces = ["height", "radius", "h", "(mm)", "mm", "0", "1", "250", *',,;\t "#.-e\n\n\n']
    refused = 0
    for _ in range(1000):
        characters = list("height (mm);radius (mm)\n0;30\n12,5;40\n")
        for piece in generator.choices(pieces, k=generator.randrange(1, 6)):
            characters[generator.randrange(len(characters))] = piece
        try:
            table = read("".join(characters))
            assert len(table.columns["radius"]) == len(table.lines) > 0
        except InputError:
            refused += 1
    assert 0 < refused < 1000

import pytest

from bt_estop.liquid.presets import PRESETS
from bt_estop.liquid.shapes import Box, Cylinder, Profile, Rod

FILL = "fill_height: 5 cm"
CONE = Profile((0.0, 0.1), (0.02, 0.04))


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        (f"shape: cylinder, diameter: 8 cm, height: 0.1, {FILL}", Cylinder(0.04, 0.1)),
        (f"Shape: Cylinder, radius: 4 cm, height: 0.1, {FILL}", Cylinder(0.04, 0.1)),
        (f"shape: box, length: 0.1, width: 0.05, height: 0.08, {FILL}", Box(0.1, 0.05, 0.08)),
        (f"shape: profile, points: [[0, 2 cm], [10 cm, 4 cm]], {FILL}", CONE),
        (f"shape: profile, file: cone.csv, {FILL}", CONE),
        ("shape: rod, rod_length: 21 mm, max_slosh: 5 deg", Rod(0.021)),
        *((f"shape: {name}, fill_volume: 150 ml", shape) for name, shape in PRESETS.items()),
    ],
)
def test_shapes(loaded, write, text, shape):
    write("height,radius\n0,0.02\n0.1,0.04\n", "cone.csv")
    assert loaded(f"container: {{{text}}}\ntree: Success").container.shape == shape


@pytest.mark.parametrize("text", ["none", "{container: none}", "{container: null}"])
def test_an_empty_hand(loaded, text):
    tree = loaded(f"container: none\ntree: {{SetContainer: {text}}}")
    assert tree.container is None
    assert tree.root.container is None


@pytest.mark.parametrize("form", ["{{container: {}}}", "{}"])
def test_set_container(loaded, form):
    root = loaded(f"tree: {{SetContainer: {form.format(f'{{shape: mug, {FILL}}}')}}}").root
    assert (root.container.shape, root.container.fill_height) == (PRESETS["mug"], 0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{shape: cylindre}", "1:20: unknown shape 'cylindre'; did you mean 'cylinder'?"),
        ("{radius: 1}", "1:12: container needs 'shape' (cylinder, box, profile, rod, mug"),
        ("mug", "1:12: container must be a mapping with a 'shape', not 'mug'"),
        ("{shape: cylinder}", "cylinder needs exactly one of diameter and radius"),
        ("{shape: cylinder, radius: 1, diameter: 2}", "needs exactly one of diameter and radius"),
        ("{shape: cylinder, radius: null}", "needs exactly one of diameter and radius"),
        ("{shape: mug, radius: 1}", "1:25: mug: unknown key 'radius'"),
        ("{shape: mug, fill_height: 1 m}", "1:12: mug: "),
        ("{shape: profile, file: gone.csv}", "1:12: profile: cannot read gone.csv"),
        ("{shape: profile, points: [[0, 1], [1, -1]]}", "1:50: an item of points must be non-neg"),
    ],
)
def test_faults(refusal, text, message):
    assert message in refusal(f"container: {text}\ntree: Success")

"""The Panda and the FR3, with the Franka Hand, as Franka publishes them."""

from __future__ import annotations

import itertools
from functools import cache, partial

import numpy as np

from bt_estop.arm.limits import Limits
from bt_estop.arm.model import Arm, Load, Part
from bt_estop.quantities import Array

HOME = (0.321751, 0.245071, 0.0, -1.697267, 0.0, 1.942338, 1.107149)  # surface at (0.6, 0.2, 0.3)
HAND = Load(0.73, (-0.01, 0.0, 0.03))

# Modified Denavit-Hartenberg parameters, shared by both. The last d reaches the flange, so what
# joint 7 carries is in the flange's frame.
_A = (0.0, 0.0, 0.0, 0.0825, -0.0825, 0.0, 0.088)
_D = (0.333, 0.0, 0.316, 0.0, 0.384, 0.0, 0.107)
_SIN_ALPHA = (0.0, -1.0, 1.0, 1.0, -1.0, 1.0, 1.0)

LIMITS = {
    "panda": Limits(
        low=np.array([-2.8973, -1.7628, -2.8973, -3.0718, -2.8973, -0.0175, -2.8973]),
        high=np.array([2.8973, 1.7628, 2.8973, -0.0698, 2.8973, 3.7525, 2.8973]),
        velocity=np.array([2.175, 2.175, 2.175, 2.175, 2.61, 2.61, 2.61]),
        acceleration=np.array([15, 7.5, 10, 12.5, 15, 20, 20]),
        jerk=np.array([7500, 3750, 5000, 6250, 7500, 10000, 10000]),
        cartesian=np.array([1.7, 13.0, 2.5, 25.0]),
    ),
    "fr3": Limits(
        low=np.array([-2.7437, -1.7837, -2.9007, -3.0421, -2.8065, 0.5445, -3.0159]),
        high=np.array([2.7437, 1.7837, 2.9007, -0.1518, 2.8065, 4.5169, 3.0159]),
        velocity=np.array([2.62, 2.62, 2.62, 2.62, 5.26, 4.18, 5.26]),
        acceleration=np.array([10] * 7),
        jerk=np.array([5000] * 7),
        cartesian=np.array([3.0, 9.0, 2.5, 17.0]),
        taper=np.array(
            [
                [0.30, 0.20, 0.2005, 0.30, 0.35, 0.35, 0.35],
                [12.0, 5.17, 7.0, 8.0, 34.0, 11.0, 34.0],
                [-2.7501, -1.7918, -2.9007, -3.0481, -2.8101, 0.54092, -3.0196],
                [2.7501, 1.7918, 2.9007, -0.1458, 2.8101, 4.5205, 3.0196],
            ]
        ),
    ),
}

# From Franka's franka_description, where `fer` is the Panda: mass; centre; and xx, yy, zz, xy, yz,
# xz of the inertia. The last is in the flange's frame. All have their links placed alike.
_FR3_LINKS = (
    (2.9275, (0.0, -0.0181, -0.0386), (0.02393, 0.02248, 0.00635, 0.00001, -0.00200, -0.00011)),
    (2.9355, (0.0032, -0.0743, 0.0088), (0.04194, 0.02515, 0.06170, 0.0002, -0.00423, 0.00408)),
    (2.2449, (0.0407, -0.0048, -0.0290), (0.0241, 0.01974, 0.01904, 0.0024, -0.0021, -0.00286)),
    (2.6156, (-0.0459, 0.0630, -0.0085), (0.03453, 0.02888, 0.04125, 0.01323, -0.00098, 0.01015)),
    (2.3271, (-0.0016, 0.0293, -0.0973), (0.05161, 0.04788, 0.01642, -0.00572, 0.01067, -0.00357)),
    (1.8170, (0.0597, -0.0410, -0.0102), (0.00541, 0.01406, 0.01608, 0.00619, -0.00131, 0.00142)),
    (0.6271, (0.0045, 0.0086, -0.1232), (0.00021, 0.00018, 0.00006, -0.00002, 0.00009, 0.00005)),
)
_FER_LINKS = (
    (2.7907, (0.0003, -0.022, -0.0476), (0.01565, 0.0144, 0.005, 0.00001, -0.00248, -0.00004)),
    (2.542, (0.0004, -0.0921, 0.0191), (0.01662, 0.00463, 0.01545, 0.00003, 0.00356, 0.00001)),
    (2.2513, (0.0515, 0.017, -0.0297), (0.00632, 0.00866, 0.00658, 0.00097, 0.00093, 0.00293)),
    (2.2037, (-0.0511, 0.0583, 0.017), (0.00785, 0.0065, 0.01003, -0.0034, -0.00181, 0.00159)),
    (2.2855, (-0.0001, 0.0373, -0.0928), (0.02297, 0.02095, 0.00431, -0.00001, 0.00382, -0.00002)),
    (1.353, (0.0657, -0.0037, 0.0015), (0.00088, 0.00278, 0.00287, -0.00021, 0.00001, -0.00012)),
    (0.3597, (0.0009, -0.0004, -0.0521), (0.0002, 0.00019, 0.00018, 0.0, 0.0, 0.0)),
)
_LINKS_OF = {"fr3": _FR3_LINKS, "fer": _FER_LINKS}

# Each part, and the joint that carries it.
_PARTS = {
    "the base": 0,
    **{f"link {joint}": joint for joint in range(1, 8)},
    "the hand": 7,
    "the fingers": 7,
}
# The joints' ranges keep all other pairs apart.
_MAY_MEET = (*itertools.product((0, 1, 2), (5, 6, 7, 8, 9)), *((5, part) for part in (7, 8, 9)))

# In millimetres, in the frames of Franka's URDF, with the fingers open. Each holds its link's mesh
# on the Panda, the FR3 and the FR3 v2; benchmarks/meshes.py fits them.
_BALLS = [
    [(45, -37, 138, 11), (-7, -43, 121, 31), (66, -26, 2, 10), (52, 10, 133, 16),
     (-133, -63, 4, 13), (67, 26, 2, 9), (-39, -1, 90, 62), (6, -93, 1, 9), (29, 47, 136, 13),
     (-147, -30, 5, 14), (22, 36, 20, 23), (-17, 52, 136, 13), (-147, 33, 3, 13), (6, 93, 1, 9),
     (-109, 45, 26, 23), (-133, 63, 3, 12)],
    [(7, -83, 2, 51), (0, -80, 3, 56), (33, -41, -189, 13), (20, -58, 25, 30), (2, -104, -13, 31),
     (53, 7, -190, 11), (-26, -102, 21, 21), (-20, -41, -179, 23), (39, -6, 26, 18),
     (-9, -85, 0, 49), (0, -1, -134, 64), (-1, -2, 53, 11), (-54, 0, -191, 10), (24, 50, -191, 9),
     (-39, -6, 24, 19), (-28, 45, -190, 11)],
    [(-9, -2, 85, 49), (11, 2, 85, 49), (-10, 10, 89, 43), (50, -190, 16, 12), (4, 15, 91, 41),
     (-27, -185, 41, 17), (36, 26, 8, 20), (-29, 14, 61, 21), (15, -186, 47, 16), (-8, 53, 2, 10),
     (-54, -193, 1, 9), (46, -193, -30, 7), (-42, 24, 5, 15), (-33, -191, -41, 11),
     (10, -192, -53, 9), (0, -131, 2, 62)],
    [(131, 4, -8, 14), (29, -28, -35, 32), (39, -20, -105, 27), (121, 1, 39, 8),
     (-38, -36, -121, 9), (98, 74, -10, 40), (75, 8, 41, 21), (2, -55, -122, 8), (91, 69, 7, 47),
     (5, 1, -63, 61), (24, 28, -80, 52), (79, 67, 6, 51), (-55, 6, -122, 8), (77, 87, -15, 29),
     (-20, 15, -54, 29), (-26, 45, -120, 11)],
    [(-51, 120, -43, 13), (-136, 122, -9, 11), (-58, 71, 19, 65), (-102, 121, -48, 12),
     (-116, 122, 42, 12), (43, 6, 7, 20), (-50, 27, -51, 9), (12, 9, 73, 43), (35, -35, 4, 14),
     (-78, 63, 0, 61), (14, -3, 72, 44), (-6, -37, 9, 26), (-3, 2, 59, 60), (15, -17, 9, 21),
     (-14, -19, 80, 32), (4, -13, 72, 45)],
    [(33, 23, 19, 19), (11, 18, 44, 10), (12, -45, -252, 18), (4, 86, 6, 52), (-28, -37, -251, 19),
     (48, -21, -258, 11), (-20, 17, 42, 8), (-10, -22, -214, 21), (23, 96, 1, 35),
     (-38, 20, 17, 14), (39, 29, -252, 18), (-6, 87, 6, 51), (-54, 6, -259, 10), (0, 45, -185, 53),
     (-18, 93, -2, 41), (-12, 39, -235, 35)],
    [(129, -50, 12, 7), (104, -51, 40, 7), (124, -50, -25, 7), (93, -34, 24, 16),
     (-21, -35, -12, 13), (90, 38, 1, 46), (9, -16, 32, 29), (94, -48, -42, 9), (80, 57, 18, 29),
     (-6, -5, 14, 46), (92, 60, -24, 21), (11, 17, 33, 28), (-47, -9, -16, 6), (64, 58, -13, 28),
     (-7, 4, 14, 45), (-36, 28, -14, 8)],
    [(38, 72, 82, 13), (-37, 21, 51, 6), (38, 72, 89, 13), (7, 38, 68, 24), (-18, 16, 86, 26),
     (73, 37, 90, 12), (-39, -13, 53, 8), (31, 59, 85, 13), (17, -40, 51, 6), (-30, 4, 90, 20),
     (70, 36, 80, 14), (-13, -39, 53, 9), (-17, -19, 94, 18), (38, -14, 55, 11), (-25, -29, 84, 20),
     (12, -26, 89, 22)],
    [(46, 74, 110, 12), (-3, -3, 117, 36), (58, 58, 155, 26), (-63, -63, 88, 10),
     (-68, -58, 161, 17), (74, 46, 109, 11), (-64, -64, 103, 17), (-57, -69, 162, 15)],
    [(41, 41, 173, 16), (-53, -40, 168, 6), (34, 34, 210, 15), (-40, -53, 169, 7),
     (-34, -34, 211, 15), (39, 40, 172, 14), (-31, -34, 175, 13), (-30, -30, 208, 12)],
]  # fmt: skip

# The capsules on which the robot's own controller aborts, with its 30 mm of safety distance, from
# franka_description. In millimetres: the part, the two ends, and the radius. Their frames are as
# above, so what Franka gives in the hand's frame is turned by 45° here.
_CAPSULES = (
    (0, (-90, 0, 60), (-60, 0, 60), 90),
    (1, (0, 0, -333), (0, 0, -50), 90),
    (2, (0, 0, -60), (0, 0, 60), 90),
    (3, (0, 0, -220), (0, 0, -70), 90),
    (5, (0, 0, -310), (0, 0, -210), 90),
    (5, (0, 80, -200), (0, 80, -60), 55),
    (6, (0, 0, -70), (0, 0, 10), 80),
    (7, (0, 0, -60), (0, 0, 80), 70),
    (7, (38.9, 38.9, 82), (46, 46, 82), 60),
    (8, (-35.4, -35.4, 147), (35.4, 35.4, 147), 70),
    (8, (-35.4, -35.4, 207), (35.4, 35.4, 207), 50),
)
# The parts whose capsules it keeps apart, from panda_moveit_config.
_KEPT_APART = {*itertools.product((0, 1, 2), (5, 6, 7, 8)), (3, 7), (3, 8)}


def _links() -> Array:
    links = []
    for a, d, sin in zip(_A, _D, _SIN_ALPHA, strict=True):
        cos = 1.0 - abs(sin)
        links.append([[1, 0, 0, a], [0, cos, -sin, -sin * d], [0, sin, cos, cos * d], [0, 0, 0, 1]])
    return np.array(links, dtype=float)


def _part(index: int, millimetres: object, name: str = "{}") -> Part:
    own_name, frame = [*_PARTS.items()][index]
    balls = np.array(millimetres) / 1000 - [0, 0, _D[-1] * (frame == len(_D)), 0]
    return Part(name.format(own_name), frame, balls)


@cache
def _inertias(source: str, load: Load) -> Array:
    """The Panda's are from Robotics Toolbox, which takes seconds to import, and so waits."""
    import roboticstoolbox

    chain = roboticstoolbox.models.DH.Panda()
    if source in _LINKS_OF:
        for link, (mass, centre, inertia) in zip(chain.links, _LINKS_OF[source], strict=True):
            link.m, link.r, link.I = mass, centre, inertia
    chain.payload(load.mass, load.centre)
    return np.array([[*link.I, link.r, (link.m, 0.0, 0.0)] for link in chain.links], float)


# Franka's names for the arm's base. `world` and `base_link` are often somewhere else, and a name
# with a prefix, such as `left_fr3_link0`, may be that of another arm.
_BASE_NAMES = tuple(f"{model}_link0" for model in ("panda", "fer", "fr3", "fr3v2", "fr3v2_1"))


def _franka(name: str, *sources: str) -> Arm:
    owners = [part for part, *_ in _CAPSULES]
    pairs = itertools.combinations(range(len(owners)), 2)
    wrists = itertools.product((-1.6, 0.0, 1.6), (1.7, 3.6), (-1.0, 1.0))
    return Arm(
        name,
        joint_names=tuple(f"{name}_joint{number}" for number in range(1, 8)),
        links=_links(),
        flange=np.eye(4),
        side=np.array([1.0, -1.0, 0.0]) / np.sqrt(2),  # the hand's x axis
        limits=LIMITS[name],
        torque=np.array([87.0] * 4 + [12.0] * 3),
        torque_rate=1000.0,
        inertias=tuple(partial(_inertias, source) for source in sources),
        load=HAND,
        parts=tuple(itertools.starmap(_part, enumerate(_BALLS))),
        reach=0.858,
        may_meet=_MAY_MEET,
        volumes=tuple(
            _part(part, [(*one, radius), (*other, radius)], "the robot's safety volume round {}")
            for part, one, other, radius in _CAPSULES
        ),
        kept_apart=tuple((a, b) for a, b in pairs if (owners[a], owners[b]) in _KEPT_APART),
        fixed_frames=dict.fromkeys(_BASE_NAMES, np.eye(4)),
        dexterity=0.09,
        home=np.array(HOME),
        starts=np.array(
            [(0.0, *HOME[1:4], roll, bend, 0.0) for roll in (-1.4, 0, 1.4) for bend in (1.5, 3.0)]
        ),
        seeds=np.array([(0.0, 0.2, 0.0, -2.0, *wrist) for wrist in wrists]),
    )


FRANKAS = {"panda": _franka("panda", "panda", "fer"), "fr3": _franka("fr3", "fr3")}

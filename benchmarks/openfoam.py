"""A trace's slosh by interFoam, OpenFOAM's two-phase Navier-Stokes solver (tested with v1912).

The water starts at rest in the cup, which is held still after the last row. The mesh is fixed to
the cup, and a tabulated source adds the forces of its motion. Walls slip, and there is no surface
tension. Finer meshes move the answer by up to 0.3°.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_erosion
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]

G = 9.81
CELLS, LAYER = 20, 0.03  # across the diameter; their height near the surface, in radii
STEP, RING_DOWN = 0.0025, 0.6  # s
SAMPLE = 0.005  # s between readings of the rim
REST_SPEED, REST_SPIN = 0.01, 0.05  # m/s, rad/s
BAND, LID = 0.25, 0.6  # in radii from the surface: the finely meshed band, and the lid
SHELF = 0.15  # in radii
GROWTH = 1.3  # of cell height outside the band
AZIMUTHS = np.arange(0, 360, 3)  # degrees from the cup's x axis

SCHEMES = """
ddtSchemes {default Euler;} gradSchemes {default Gauss linear;}
divSchemes {default Gauss linear; div(rhoPhi,U) Gauss vanLeerV; div(phi,alpha) Gauss vanLeer;}
laplacianSchemes {default Gauss linear corrected;} interpolationSchemes {default linear;}
snGradSchemes {default corrected;} fluxRequired {default no; p_rgh; pcorr; alpha.water;}
"""
SOLUTION = """
solvers {
  "alpha.water.*" {nAlphaCorr 1; nAlphaSubCycles 1; cAlpha 1;}
  "(pcorr.*|p_rgh)" {solver PCG; preconditioner DIC; tolerance 1e-8; relTol 0.02;}
  p_rghFinal {solver PCG; preconditioner DIC; tolerance 1e-7; relTol 0;}
}
PIMPLE {momentumPredictor no; nCorrectors 2; nNonOrthogonalCorrectors 0;
  pRefPoint (1e-5 1e-5 %g); pRefValue 0;}
"""
FLUIDS = """
phases (water air); sigma 0;
water {transportModel Newtonian; nu 1e-6; rho 998;}
air {transportModel Newtonian; nu 1.5e-5; rho 1.2;}
"""
FRAME = 'frame {type tabulatedAccelerationSource; timeDataFileName "<constant>/frame.dat";}'


@dataclass(frozen=True)
class Mesh:
    """The columns of a square grid that lie in the cup, scaled to have the cup's area.

    A body-fitted O-grid would be better, but Debian 12's build of OpenFOAM diverges on one.

    Attributes:
        radius: From the axis to the farthest point of the resting surface.
        box: The length and width, if it is one.
        profile: Rows of height and radius, for a wall that widens upward. Its columns end where
            they meet that, but none is shallower than `SHELF`: so the wall is upright at the
            surface, and no wave runs up a beach.
    """

    radius: float
    height: float
    cells: int = CELLS  # across the diameter
    layer: float = LAYER  # height of the cells near the surface, in radii
    box: tuple[float, float] | None = None
    profile: Array | None = None

    @property
    def centres(self) -> NDArray[np.complex128]:
        """x + iy of every column in the square, in cell widths."""
        line = np.arange(self.cells) - (self.cells - 1) / 2
        return line + 1j * line[:, None]

    @property
    def inside(self) -> NDArray[np.bool_]:
        return (abs(self.centres) < self.cells / 2) | (self.box is not None)

    @property
    def solid(self) -> NDArray[np.bool_]:
        """The cells that are cut away, shape (layers, cells, cells)."""
        depths = np.full(self.inside.shape, self.height)
        if self.profile is not None:
            out = abs(self.centres) * 2 * self.radius / self.cells
            floor = np.interp(out, self.profile[:, 1], self.profile[:, 0])
            depths = np.maximum(self.height - floor, SHELF * self.radius)
        middles = self.levels[:-1] + np.diff(self.levels) / 2
        return ~self.inside | (middles[:, None, None] < -depths)

    @property
    def levels(self) -> Array:
        """Heights of the horizontal cell faces above the resting surface."""

        def side(length: float) -> Array:
            faces, step = [0.0], self.layer * self.radius
            while faces[-1] + step / 2 < length:
                faces.append(faces[-1] + step)
                if faces[-1] > BAND * self.radius:
                    step = min(step * GROWTH, self.radius / 4)
            return np.array([*faces[1:-1], length])

        return np.concatenate([-side(self.height)[::-1], [0.0], side(LID * self.radius)])

    def blocks(self) -> str:
        half = self.cells / 2 * self.radius * np.sqrt(np.pi / self.inside.sum())
        a, b = np.divide(self.box, 2) if self.box else (half, half)
        square = [(-a, -b), (a, -b), (a, b), (-a, b)]
        corners = " ".join(f"({x} {y} {z})" for z in self.levels for x, y in square)
        size = f"({self.cells} {self.cells} 1) simpleGrading (1 1 1)"
        layers = [range(4 * k, 4 * k + 8) for k in range(len(self.levels) - 1)]
        blocks = " ".join(f"hex ({' '.join(map(str, layer))}) {size}" for layer in layers)
        return (
            f"vertices ({corners}); edges (); boundary (); defaultPatch {{name walls; type wall;}}"
            f" blocks ({blocks});"
        )

    def rim(self, water: Array) -> Array:
        """Water level in the columns that touch the wall, resampled at AZIMUTHS."""
        air = np.zeros(self.solid.shape)
        air[~self.solid] = 1 - water
        level = self.levels[-1] - np.einsum("l,lyx->yx", np.diff(self.levels), air)
        wall = self.inside & ~binary_erosion(self.inside)
        angles = np.angle(self.centres[wall], deg=True)
        return np.interp(AZIMUTHS, angles, level[wall], period=360)


def read_trace(path: Path, ring_down: float, place: Array) -> tuple[Array, float]:
    """Rows of (t, acceleration, spin, spin-up) in the cup's frame, and when it comes to rest.

    The cup's surface is at `place` in the trace's frame.
    """
    table = np.genfromtxt(path, delimiter=",", names=True)
    dt = float(np.median(np.diff(table["t"])))
    if not np.allclose(np.diff(table["t"]), dt, rtol=1e-3):
        raise RuntimeError("t must be evenly spaced")
    held = np.minimum(np.arange(len(table) + round(ring_down / dt) + 20), len(table) - 1)
    position = np.column_stack([table[name] for name in "xyz"])[held]
    rotation = Rotation.from_quat(np.column_stack([table["q" + name] for name in "xyzw"])[held])
    velocity = np.diff(position + rotation.apply(place), axis=0) / dt
    spin = (rotation[:-1].inv() * rotation[1:]).as_rotvec() / dt
    up = np.array([0.0, 0.0, G])  # OpenFOAM subtracts the acceleration from a fixed gravity
    felt = rotation[1:-1].inv().apply(np.diff(velocity, axis=0) / dt + up)
    rows = np.hstack([felt - up, (spin[1:] + spin[:-1]) / 2, np.diff(spin, axis=0) / dt])
    rows = np.column_stack([dt * np.arange(len(rows) + 1), np.vstack([rows[:1], rows])])
    moving = np.linalg.norm(velocity, axis=1) >= REST_SPEED
    moving |= np.linalg.norm(spin, axis=1) >= REST_SPIN
    return rows, dt * len(np.trim_zeros(moving, "b"))


def write_case(case: Path, mesh: Mesh, frame: Array, step: float, end: float) -> None:
    def field(units: str, inside: str, wall: str) -> str:
        return f"dimensions [{units} 0 0 0 0]; internalField {inside}; boundaryField {{{wall}}}"

    def listed(values: NDArray[np.integer]) -> str:
        return f"{len(values)} ({' '.join(map(str, values))})"

    wet = (mesh.levels[1:] <= 0).astype(int)
    water = "nonuniform List<scalar> " + listed(wet.repeat(mesh.cells**2))
    files = {
        "system/controlDict": f"startFrom startTime; startTime 0; stopAt endTime; endTime {end};"
        f" deltaT {step}; writeControl timeStep; writeInterval {round(SAMPLE / step)};"
        " writeFormat binary; adjustTimeStep no; maxCo 1; maxAlphaCo 1; maxDeltaT 1;",
        "system/blockMeshDict": mesh.blocks(),
        "system/fvSchemes": SCHEMES,
        "system/fvSolution": SOLUTION % (0.95 * LID * mesh.radius),
        "constant/transportProperties": FLUIDS,
        "constant/turbulenceProperties": "simulationType laminar;",
        "system/topoSetDict": "actions ({name cup; type cellSet; action new; source labelToCell;"
        f" value {listed(np.flatnonzero(~mesh.solid))};}});",
        "constant/fvOptions": FRAME,
        "constant/g": f"dimensions [0 1 -2 0 0 0 0]; value (0 0 {-G});",
        "0/U": field("0 1 -1", "uniform (0 0 0)", "walls {type slip;}"),
        "0/p_rgh": field("1 -1 -2", "uniform 0", "walls {type fixedFluxPressure;}"),
        "0/alpha.water": field("0 0 0", water, "walls {type zeroGradient;}"),
    }
    classes = {"g": "uniformDimensionedVectorField", "U": "volVectorField"}
    for name, body in files.items():
        path = case / name
        kind = classes.get(path.name, "volScalarField" if name[0] == "0" else "dictionary")
        path.parent.mkdir(exist_ok=True)
        header = f"FoamFile {{version 2.0; format ascii; class {kind}; object {path.name};}}"
        path.write_text(f"{header}\n{body}\n")
    layout = "(%.9g (" + "(%.12g %.12g %.12g) " * 3 + "))"
    np.savetxt(case / "constant/frame.dat", frame, layout, header="(", footer=")", comments="")


def run(case: Path, program: str, *arguments: str) -> str:
    """Run an OpenFOAM program and return its log."""
    found = shutil.which(program)
    if not found:
        raise RuntimeError(f"{program} not found: install OpenFOAM, as the Debian package openfoam")
    home = Path(found).parent.parent / "share/openfoam"  # Debian leaves this unset
    env = {"WM_PROJECT_DIR": str(home), **os.environ, "PWD": str(case)}
    done = subprocess.run([found, *arguments], cwd=case, env=env, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{program} failed:\n{(done.stdout + done.stderr)[-2000:]}")
    return done.stdout


def read_water(path: Path) -> Array:
    head, _, data = path.read_bytes().partition(b"\n(")
    return np.frombuffer(data, np.float64, int(head.split()[-1]))


def rim_heights(trace: Path, mesh: Mesh, place: Array) -> Array:
    """The water on the wall above its resting level, every `SAMPLE` at each of `AZIMUTHS`."""
    frame, rest = read_trace(trace, RING_DOWN, place)
    with tempfile.TemporaryDirectory(prefix="openfoam_") as folder:
        case = Path(folder)
        write_case(case, mesh, frame, STEP, rest + RING_DOWN)
        run(case, "blockMesh")
        run(case, "topoSet")
        run(case, "subsetMesh", "cup", "-patch", "walls", "-overwrite")
        run(case, "interFoam")
        saved = sorted((float(path.parent.name), path) for path in case.glob("*/alpha.water"))[1:]
        return np.array([mesh.rim(read_water(path)) for _, path in saved])


def slosh(trace: Path, mesh: Mesh, place: Sequence[float] = (0.0, 0.0, 0.0)) -> float:
    """atan(highest water on the wall / radius), in degrees. It takes about half a minute."""
    return float(
        np.degrees(np.arctan(rim_heights(trace, mesh, np.array(place)).max() / mesh.radius))
    )

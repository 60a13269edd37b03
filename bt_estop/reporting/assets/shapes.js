// Geometry for the replay. Points are [x, y, z]; a mesh is a list of rings of equal length.

const add = (a, b) => a.map((value, axis) => value + b[axis]);
const scale = (a, factor) => a.map((value) => value * factor);
const subtract = (a, b) => add(a, scale(b, -1));
const cross = ([a, b, c], [x, y, z]) => [b * z - c * y, c * x - a * z, a * y - b * x];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function rotate([x, y, z, w], point) {
  const twice = scale(cross([x, y, z], point), 2);
  return add(add(point, scale(twice, w)), cross([x, y, z], twice));
}

/** Plotly's columns for some points. A null breaks a line. */
function columns(points) {
  const [x, y, z] = [0, 1, 2].map((axis) => points.map((point) => point && point[axis]));
  return { x, y, z };
}

/** One plotly mesh from several, each ring joined to the next. */
function surface(meshes) {
  const points = [], i = [], j = [], k = [];
  for (const rings of meshes) {
    rings.forEach((ring, index) => {
      const first = points.length, sides = ring.length;
      points.push(...ring);
      for (let side = 0; index > 0 && side < sides; side++) {
        const here = first + side, next = first + ((side + 1) % sides);
        i.push(here, next);
        j.push(next, next - sides);
        k.push(here - sides, here - sides);
      }
    });
  }
  return { ...columns(points), i, j, k };
}

/** One plotly mesh from solids, each with `points` and `faces`. */
function solids(parts) {
  const points = [], faces = [];
  for (const part of parts) {
    faces.push(...part.faces.map((face) => face.map((corner) => corner + points.length)));
    points.push(...part.points);
  }
  const [i, j, k] = [0, 1, 2].map((corner) => faces.map((face) => face[corner]));
  return { ...columns(points), i, j, k };
}

/** The faces of a box whose corners count in binary along its three edges. */
const BOX_FACES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
  .flatMap(([a, b, c, d]) => [[a, b, c], [a, c, d]]);

// A frame is three rows of four numbers: a rotation, then an origin.
const moved = (frame, [x, y, z]) => frame.map((row) => row[0] * x + row[1] * y + row[2] * z + row[3]);

/** The base's frame, then each joint's. */
function jointFrames({ base, links }, joints) {
  const frames = [base.map((row) => [...row, 0])];
  links.forEach((link, joint) => {
    const cos = Math.cos(joints[joint]), sin = Math.sin(joints[joint]);
    frames.push(frames.at(-1).map((row) => {
      const [x, y, z, origin] = [0, 1, 2, 3].map((column) =>
        row[0] * link[0][column] + row[1] * link[1][column] + row[2] * link[2][column]);
      return [cos * x + sin * y, cos * y - sin * x, z, origin + row[3]];
    }));
  });
  return frames;
}

function radiusAt({ heights, radii }, height) {
  const above = heights.findIndex((ring) => ring > height);
  if (above <= 0) return radii.at(above);
  const share = (height - heights[above - 1]) / (heights[above] - heights[above - 1]);
  return radii[above - 1] + share * (radii[above] - radii[above - 1]);
}

/** The ring round a cup's wall at the height that `heightAt(x, y)` gives, within the wall. */
function wallRing(cup, heightAt) {
  const resting = radiusAt(cup, cup.surface);
  return cup.outline.map(([x, y]) => {
    const height = clamp(heightAt(x * resting, y * resting), cup.heights[0], cup.heights.at(-1));
    const radius = radiusAt(cup, height);
    return [x * radius, y * radius, height];
  });
}

/** The parts of a cup in its own frame, with the surface at the given slope. */
function cupParts(cup, [slopeX, slopeY]) {
  const centre = (height) => cup.outline.map(() => [0, 0, height]);
  const rings = cup.heights.map((z, ring) =>
    cup.outline.map(([x, y]) => [x * cup.radii[ring], y * cup.radii[ring], z]));
  const levelAt = (x, y) => cup.surface + slopeX * x + slopeY * y;
  const edge = wallRing(cup, levelAt);
  const wetted = cup.heights.map((z) => wallRing(cup, (x, y) => Math.min(z, levelAt(x, y))));
  const rise = Math.tan((cup.allowed * Math.PI) / 180);
  return {
    wall: [centre(cup.heights[0]), ...rings],
    body: [centre(cup.heights[0]), ...wetted],
    top: [edge, centre(cup.surface)],
    edges: [rings[0], rings.at(-1)],
    limit: cup.allowed ? [wallRing(cup, (x, y) => cup.surface + rise * Math.hypot(x, y))] : [],
  };
}

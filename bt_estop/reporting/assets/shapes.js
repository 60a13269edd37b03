// Geometry for the replay. Points are [x, y, z]; a mesh is a list of rings of equal length.

const add = (a, b) => a.map((value, axis) => value + b[axis]);
const scale = (a, factor) => a.map((value) => value * factor);
const subtract = (a, b) => add(a, scale(b, -1));
const cross = ([a, b, c], [x, y, z]) => [b * z - c * y, c * x - a * z, a * y - b * x];
const unit = (a) => scale(a, 1 / (Math.hypot(...a) || 1));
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

/** A rod with round ends. */
function capsule(from, to, radius) {
  const along = unit(subtract(to, from));
  const u = unit(cross(along, Math.abs(along[2]) < 0.9 ? [0, 0, 1] : [1, 0, 0]));
  const v = cross(along, u);
  const ring = (end, latitude) =>
    Array.from({ length: 14 }, (_, side) => {
      const angle = (side * Math.PI) / 7;
      const out = scale(add(scale(u, Math.cos(angle)), scale(v, Math.sin(angle))), Math.cos(latitude));
      return add(end, scale(add(out, scale(along, Math.sin(latitude))), radius));
    });
  const latitudes = [0, 0.5, 1, Math.PI / 2];
  return [...latitudes.map((l) => ring(from, -l)).reverse(), ...latitudes.map((l) => ring(to, l))];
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

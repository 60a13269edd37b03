// The two 3D views: the whole motion, and the cup close up.

const element = (id) => document.getElementById(id);
const hasWebGl = Boolean(document.createElement("canvas").getContext("webgl"));
element("views").style.display = hasWebGl ? "" : "none";
// Plotly's 3D views swallow the wheel even with zooming off, which would trap the page's scrolling.
element("views").addEventListener("wheel", (event) => event.stopPropagation(), { capture: true, passive: true });

const FARTHEST = 0.7; // m past the arm's length, to which the overview widens for people and zones
const AROUND_ARM = 0.17; // m shown past its joints
const OVERVIEW_EYE = [0.9, -1.6, 0.62];
const CLOSEUP_EYE = [0.48, -0.85, 0.44];
const MATT = { ambient: 0.8, diffuse: 0.3, specular: 0.05, fresnel: 0 };
const FLAT = { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 };

/** For each view, a function that draws one frame of `replay`. The box `seen` only ever grows. */
function makeViews(replay, colours, seen = {}, plotGlPixelRatio = 2) {
  if (!hasWebGl) return [];
  element("views").classList.toggle("free", !replay.arm);
  const [overviewElement, closeupElement] = [element("overview"), element("closeup")];
  const shaded = (name, shape, color, opacity = 1, lighting = MATT) => ({
    type: "mesh3d", name, ...shape, color, opacity, lighting, hoverinfo: "skip",
    lightposition: { x: 2000, y: 3000, z: 3000 },
  });
  const mesh = (name, meshes, ...looks) => shaded(name, surface(meshes), ...looks);
  const line = (name, points, color, width) => ({
    type: "scatter3d", mode: "lines", name, ...columns(points), line: { color, width }, hoverinfo: "skip",
  });
  const loops = (rings) => rings.flatMap((ring) => [...ring, ring[0], null]);

  function cupTraces(frame, origin) {
    const held = replay.cups[replay.cup[frame]];
    if (!held) return [];
    const place = (point) => add(origin, rotate(replay.quaternion[frame], point));
    if (!held.carries) return vesselTraces(held, place, replay.slope?.[frame], sloshes(replay, frame)[0]?.over);
    return vesselTraces(held, place).concat(held.carries.flatMap((cup, index) => {
      const slope = cup.allowed ? replay.surfaces?.[frame][index] ?? [0, 0] : null;
      const over = sloshes(replay, frame).some((each) => each.name === cup.name && each.over);
      return vesselTraces(cup, (point) => place(add(point, [...cup.at, 0])), slope, over);
    }));
  }

  /** With no slope, it is drawn without liquid. */
  function vesselTraces(cup, place, slope, over) {
    const parts = cupParts(cup, slope ?? [0, 0]);
    const placed = (part) => parts[part].map((ring) => ring.map(place));
    const liquid = slope ? [
      mesh("liquid", [placed("body")], colours.body_of_liquid, 1, FLAT),
      mesh("surface", [placed("top")], over ? colours.limit : colours.liquid, 1, FLAT),
      line("allowed", loops(placed("limit")), colours.limit, 3),
    ] : [];
    return [
      ...liquid,
      mesh("wall", [placed("wall")], colours.series[0], 0.14, FLAT),
      line("rim", loops(placed("edges")), colours.muted, 3),
    ];
  }

  function armTraces(frame) {
    const frames = jointFrames(replay.arm, replay.joints[frame]);
    const parts = replay.arm.parts.map(({ joint, holds, points, faces }) =>
      ({ holds, faces, points: points.map((point) => moved(frames[joint], point)) }));
    // The fingers' solid spans the gap between them, where the container may be.
    const [links, fingers] = [false, true].map((holds) => solids(parts.filter((part) => part.holds === holds)));
    return [shaded("arm", links, "#d3dae2"), shaded("fingers", fingers, colours.muted, 0.3)];
  }

  /** A zone is the points within its radius of its corners. With no heights, it is on the floor. */
  function zoneTrace({ corners, radius }) {
    const ring = (centre, size) => Array.from({ length: 24 }, (_, side) =>
      add(centre, [size * Math.cos(side * Math.PI / 12), size * Math.sin(side * Math.PI / 12), 0]));
    if (corners[0].length === 2) {
      const floor = corners.map(onFloor);
      return line("zone", loops([radius ? ring(floor[0], radius) : floor]), colours.limit, 4);
    }
    const ball = () => Array.from({ length: 9 }, (_, step) => step * Math.PI / 8).map((angle) =>
      ring(add(corners[0], [0, 0, radius * Math.cos(angle)]), radius * Math.sin(angle)));
    const shape = corners.length === 8 ? solids([{ points: corners, faces: BOX_FACES }]) : surface([ball()]);
    return shaded("zone", shape, colours.limit, 0.15, FLAT);
  }

  /** Each is a dot on a post. Someone on a floor plan is drawn as high as the container. */
  function peopleTraces(frame) {
    const heads = (replay.people?.[frame] ?? []).map(([x, y, z = replay.position[frame][2]]) => [x, y, z]);
    const posts = line("posts", heads.flatMap((head) => [head, [head[0], head[1], low[2]], null]), colours.series[2], 5);
    const dots = { ...line("people", heads), mode: "markers", marker: { color: colours.series[2], size: 8 } };
    return heads.length ? [posts, dots] : [];
  }

  function camera(element, start) {
    // The layout learns of a drag only when it ends, so playback would undo one in progress.
    const live = element._fullLayout?.scene?._scene?.getCamera?.();
    // Plotly fits the height of a view, so a narrow one needs the camera farther back.
    const [x, y, z] = scale(start, Math.max(1, element.clientHeight / element.clientWidth));
    return live ?? { eye: { x, y, z } };
  }

  function layout(low, high, camera, grid) {
    const sizes = subtract(high, low), longest = Math.max(...sizes);
    const [x, y, z] = scale(sizes, 1 / longest);
    const axis = (index) => ({
      range: [low[index], high[index]], visible: grid, showspikes: false, nticks: 5,
      title: { text: ["x (m)", "y (m)", ""][index] }, gridcolor: colours.grid, zeroline: false,
      showbackground: index === 2, backgroundcolor: "#f3f5f8",
    });
    return {
      margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false,
      font: { size: 9, color: colours.muted },
      scene: {
        xaxis: axis(0), yaxis: axis(1), zaxis: axis(2), aspectmode: "manual", aspectratio: { x, y, z },
        camera, hovermode: false, dragmode: "turntable",
      },
    };
  }

  const extent = (cup) => cup ? Math.hypot(
    Math.max(...cup.radii) * Math.max(...cup.outline.map((point) => Math.hypot(...point))),
    Math.max(-cup.heights[0], ...[cup, ...cup.carries ?? []].map((each) => each.heights.at(-1))),
  ) : 0.05;
  const room = Math.max(...replay.cups.map(extent));
  const bound = (points, pick, margin) =>
    [0, 1, 2].map((axis) => points.reduce((best, point) => pick(best, point[axis]), points[0][axis]) + margin);
  // The first frame is that of a URDF's root, which may be metres from the arm.
  const origins = (replay.joints ?? []).flatMap((joints) =>
    jointFrames(replay.arm, joints).slice(1).map((frame) => moved(frame, [0, 0, 0])));
  const foot = (replay.arm?.parts ?? []).filter((part) => part.joint === 0).flatMap((part) =>
    part.points.map((point) => moved(jointFrames(replay.arm, replay.joints[0])[0], point)));
  const shoulder = origins[0] ?? [0, 0, 0];
  const length = (replay.arm?.links ?? []).slice(1).reduce((sum, link) => sum + Math.hypot(...link.map((row) => row[3])), 0);
  const widest = Math.max(length, 0.8) + FARTHEST;
  // The floor of the picture is under the base, or under the motion if the arm hangs above that.
  const lowest = (points, margin) => bound([shoulder, ...points], Math.min, -margin)[2];
  const ground = Math.min(lowest(replay.position, room), lowest(origins, AROUND_ARM / 2), lowest(foot, 0.01));
  const onFloor = ([x, y, z = ground + 0.005]) => [x, y, z];
  const zones = replay.zones.flatMap(([, each]) => each.flatMap((zone) => zone.corners));
  const near = (replay.people ?? []).flat().filter(([x, y]) => Math.hypot(x - shoulder[0], y - shoulder[1]) < widest);
  const around = [...zones, ...near].map(onFloor)
    .map((point) => point.map((value, axis) => clamp(value, shoulder[axis] - widest, shoulder[axis] + widest)));
  const everything = [...replay.position, ...origins, ...around];
  const margin = replay.arm ? Math.max(room, AROUND_ARM) : room;
  const [low, high] = [bound(everything, Math.min, -margin), bound(everything, Math.max, margin)];
  if (replay.arm) low[2] = ground;
  for (const point of foot) point.forEach((value, axis) => {
    [low[axis], high[axis]] = [Math.min(low[axis], value), Math.max(high[axis], value)];
  });
  for (const [corner, name, pick] of [[low, "low", Math.min], [high, "high", Math.max]]) {
    seen[name] = Object.assign(corner, corner.map((value, axis) => pick(value, seen[name]?.[axis] ?? value)));
  }
  const zonesAt = (time) => (replay.zones.findLast(([since]) => since <= time)?.[1] ?? []).map(zoneTrace);
  const obstaclesAt = (time) => (replay.later.findLast(([since]) => since <= time)?.[1] ?? replay.obstacles).map((points) =>
    ({ ...shaded("obstacle", solids([{ points, faces: BOX_FACES }]), "#b9976b", 0.35), flatshading: true }));

  const every = Math.ceil(replay.t.length / 1500);
  const route = (wanted) => replay.position.flatMap((point, frame) => {
    if (wanted(frame)) return frame % every === 0 ? [point] : [];
    return wanted(frame - 1) ? [point, null] : [];
  });
  const paths = [
    line("path", route(() => true), colours.series[0], 2),
    line("braking", route((frame) => PHASES[replay.phase[frame]] === "braking"), colours.braking, 6),
  ];
  const config = { displayModeBar: false, scrollZoom: false, responsive: true, plotGlPixelRatio };

  function overview(frame) {
    const arm = replay.arm ? armTraces(frame) : [], time = replay.t[frame];
    const cell = [...obstaclesAt(time), ...zonesAt(time), ...peopleTraces(frame)];
    const whole = [...paths, ...arm, ...cupTraces(frame, replay.position[frame]), ...cell];
    return Plotly.react(overviewElement, whole, layout(low, high, camera(overviewElement, OVERVIEW_EYE), true), config);
  }

  function closeup(frame) {
    const cup = replay.cups[replay.cup[frame]], size = extent(cup);
    const middle = cup ? (cup.heights[0] + cup.heights.at(-1)) / 2 : 0;
    const near = cupTraces(frame, rotate(replay.quaternion[frame], [0, 0, -middle]));
    // Without any 3D trace, plotly would fall back to empty 2D axes.
    near.push(line("centre", [[0, 0, 0]], colours.grid, 1));
    const corner = [size, size, size], view = camera(closeupElement, CLOSEUP_EYE);
    return Plotly.react(closeupElement, near, layout(scale(corner, -1), corner, view, false), config);
  }

  return [overview, closeup];
}

/** Indexed by twice "stopping" plus "moving". */
const PHASES = ["at rest", "moving", "stopped", "braking"];

/** The slosh in the container that is held, or in each cup on a tray, against its own limit. */
function sloshes(replay, frame) {
  const held = replay.cups[replay.cup[frame]];
  if (!held || !replay.slosh) return [];
  const found = held.carries ? replay.cupSlosh?.[frame] ?? [] : [["", replay.slosh[frame], held.allowed]];
  return found.map(([name, angle, allowed]) => ({ name, angle, allowed, over: Boolean(allowed) && angle > allowed + replay.tolerance }));
}

function caption(replay, cup) {
  if (!hasWebGl) return "The 3D views need WebGL, which this browser has turned off.";
  if (!cup) return "No liquid is carried at this time.";
  return [
    "Drag a view to turn it.",
    !replay.slope && "This trace has no estimate of the liquid.",
    replay.slope && (cup.carries ?? [cup]).some((each) => each.allowed) && "A red ring marks the highest wave allowed.",
    !cup.toScale && "The container's size is not recorded: a stand-in is drawn.",
  ].filter(Boolean).join(" ");
}

/** The words beside the views. */
function showReadings(replay, frame) {
  const cup = replay.cups[replay.cup[frame]], phase = PHASES[replay.phase[frame]];
  const motion = `Speed ${replay.speed[frame].toFixed(2)} m/s · Tilt ${replay.tilt[frame].toFixed(1)}°`;
  element("readout").replaceChildren(motion, ...sloshes(replay, frame).flatMap(({ name, angle, allowed, over }) => {
    const limit = allowed ? ` of ${Number(allowed.toPrecision(3))}°` : "";
    const textContent = `${name ? `${name}:` : "Slosh"} ${angle.toFixed(2)}°${limit}`;
    return [" · ", Object.assign(document.createElement("span"), { textContent, className: over ? "over" : "" })];
  }));
  element("phase").textContent = phase;
  element("phase").classList.toggle("braking", phase === "braking");
  element("caption").textContent = caption(replay, cup);
}

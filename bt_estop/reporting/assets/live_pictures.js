// Draws what the live page sends to this frame, and says when it is ready for more.

const { colours } = JSON.parse(element("data").textContent);
const TWO_FRAMES = 25; // ms
const painted = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));

let seen = {}; // the box that the overview has needed so far

/** Each heading changes only once its picture has, so that no picture is older than its heading. */
async function draw({ replay, timeline }) {
  const frame = replay.t.length - 1, time = `${replay.t[frame].toFixed(1)} s`;
  await Promise.all(makeViews(replay, colours, seen, 1).map((view) => view(frame)));
  element("moment").textContent = `At ${time}`;
  showReadings(replay, frame);
  if (!timeline) return;
  await Plotly.react(element("timeline"), timeline.data, timeline.layout, { staticPlot: true, responsive: true });
  element("span").textContent = `The ten seconds up to ${time}`;
}

/** Leaves nothing of the last run. */
function wipe() {
  seen = {};
  for (const id of ["overview", "closeup", "timeline"]) Plotly.purge(element(id));
  for (const id of ["moment", "phase", "readout", "caption", "span"]) element(id).textContent = "";
}

addEventListener("message", async ({ source, data, ports: [answer] }) => {
  if (source !== parent) return;
  const began = performance.now();
  try {
    await (data ? draw(data) : wipe());
    await painted();
    answer.postMessage({ error: "", spent: Math.max(performance.now() - began - TWO_FRAMES, 0) });
  } catch (error) {
    answer.postMessage({ error: `The pictures are out of date: ${error}`, spent: 0 });
  }
});

new ResizeObserver(() => parent.postMessage(document.body.offsetHeight, "*")).observe(document.body);

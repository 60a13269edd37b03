// Draws what the live page sends to this frame, and says when it is ready for more.

const { colours } = JSON.parse(element("data").textContent);
const TWO_FRAMES = 25, LONGEST_REST = 2000; // ms; the first drawing takes seconds, but comes only once
const REST = 6;
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const painted = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));

let seen = {}; // the box that the overview has needed so far

/** Does one step of drawing, then rests for a multiple of its time: the solver comes first. */
async function paced(work) {
  const began = performance.now();
  await work();
  await painted();
  await sleep(Math.min(REST * (performance.now() - began - TWO_FRAMES), LONGEST_REST));
}

async function draw({ replay, timeline, served, restarted }) {
  const frame = replay.t.length - 1, config = { staticPlot: true, responsive: true };
  if (restarted) seen = {};
  element("moment").textContent = `At ${replay.t[frame].toFixed(1)} s`;
  showReadings(replay, frame);
  if (timeline) await paced(() => Plotly.react(element("timeline"), timeline.data, timeline.layout, config));
  for (const view of makeViews(replay, colours, seen, 1)) await paced(() => view(frame));
  await sleep(Math.min(REST * served, LONGEST_REST));
}

addEventListener("message", async ({ source, data, ports: [answer] }) => {
  if (source !== parent) return;
  try {
    await draw(data);
    answer.postMessage(true);
  } catch (error) {
    element("readout").textContent = "The pictures are out of date";
    if (data) console.warn(error);
    answer.postMessage(false);
  }
});

new ResizeObserver(() => parent.postMessage(document.body.offsetHeight, "*")).observe(document.body);

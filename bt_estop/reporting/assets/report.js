// Ties the scrubber, the replay and the timeline to one clock.

const { replay, timeline, stops, opensAt, colours } = JSON.parse(element("data").textContent);
const [firstTime, lastTime] = [replay.t[0], replay.t.at(-1)];
const wholeRange = [...timeline.layout.xaxis.range];
const scrubber = element("scrubber");
const plot = element("timeline");
const views = makeViews(replay, colours);

let time = firstTime;
let drawnFrame = null;
let playedAt = null; // the browser's clock at the last step of playback; null when paused
let scheduled = false;

function nearestFrame(wanted) {
  let [low, high] = [0, replay.t.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (replay.t[middle] > wanted) high = middle;
    else low = middle;
  }
  return wanted - replay.t[low] < replay.t[high] - wanted ? low : high;
}

function placeCursor() {
  const [from, to] = plot.layout.xaxis.range, { l, r } = plot.layout.margin;
  const share = (time - from) / (to - from);
  element("cursor").hidden = share < 0 || share > 1;
  element("cursor").style.left = `calc(${l}px + ${share} * (100% - ${l + r}px))`;
}

function drawFrame(frame) {
  showReadings(replay, frame);
  element("clock").textContent = `${replay.t[frame].toFixed(3)} s`;
  for (const view of views) view(frame);
}

function step() {
  scheduled = false;
  if (playedAt !== null) {
    const now = performance.now();
    const next = time + ((now - playedAt) / 1000) * element("rate").value;
    playedAt = now;
    seek(next);
    if (next >= lastTime) setPlaying(false);
  }
  placeCursor();
  const frame = nearestFrame(time);
  if (frame !== drawnFrame) drawFrame((drawnFrame = frame));
}

/** Go to a time. Drawing waits for the next screen refresh, so a fast drag queues no work. */
function seek(wanted) {
  scrubber.value = time = clamp(wanted, firstTime, lastTime);
  if (!scheduled) requestAnimationFrame(step);
  scheduled = true;
}

function setPlaying(playing) {
  playedAt = playing ? performance.now() : null;
  element("play").textContent = playing ? "Pause" : "Play";
  if (playing) seek(time >= lastTime ? firstTime : time);
}

let zoomedStop = -1;
function zoomToNextStop() {
  zoomedStop = (zoomedStop + 1) % stops.length;
  const [start, rest] = stops[zoomedStop], margin = Math.max(0.1, (rest - start) / 2);
  const range = [Math.max(start - margin, wholeRange[0]), Math.min(rest + margin, wholeRange[1])];
  Plotly.relayout(plot, { "xaxis.range": range });
  seek(start);
}

// On a touch screen, a drag on the plots must scroll the page.
timeline.layout.dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
Plotly.newPlot(plot, timeline.data, timeline.layout, {
  displayModeBar: false, responsive: true, doubleClick: "reset", showTips: false,
});
plot.on("plotly_relayout", placeCursor);
plot.addEventListener("click", (event) => {
  const [from, to] = plot.layout.xaxis.range, { l, r } = plot.layout.margin;
  const box = plot.getBoundingClientRect();
  seek(from + ((to - from) * (event.clientX - box.left - l)) / (box.width - l - r));
});

Object.assign(scrubber, { min: firstTime, max: lastTime });
scrubber.addEventListener("input", () => seek(Number(scrubber.value)));
scrubber.addEventListener("keydown", (event) => {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!direction) return;
  event.preventDefault();
  seek(replay.t[clamp(nearestFrame(time) + direction, 0, replay.t.length - 1)]);
});
element("play").addEventListener("click", () => setPlaying(playedAt === null));
element("next-stop").hidden = stops.length === 0;
element("next-stop").addEventListener("click", zoomToNextStop);
element("whole-run").addEventListener("click", () => Plotly.relayout(plot, { "xaxis.range": [...wholeRange] }));
for (const button of document.querySelectorAll("#events button")) {
  button.addEventListener("click", () => {
    seek(Number(button.dataset.time));
    element("replay").scrollIntoView({ block: "center" });
  });
}
seek(opensAt ?? stops[0]?.[0] ?? firstTime);

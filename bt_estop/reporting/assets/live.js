// Asks the server for the words often, and for the pictures as often as this computer can draw them.

const { colours } = JSON.parse(element("data").textContent);
const WORDS_EVERY = 40, PATIENCE = 2000, TWO_FRAMES = 25; // ms
const REST = 6;
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const painted = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
const ask = async (path) => (await fetch(path, { signal: AbortSignal.timeout(PATIENCE) })).json();

let time = null; // the run's; null while there is none to show
let seen = {}; // the box that the overview has needed so far

function tag(name, text, className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

const listed = {};
function list(id, items, row) {
  if (listed[id] === (listed[id] = JSON.stringify(items))) return;
  element(id).replaceChildren(...items.map(row));
}

function say(level, headline, detail) {
  element("verdict").className = level;
  for (const [id, text] of Object.entries({ headline, detail })) {
    if (element(id).textContent !== text) element(id).textContent = text;
  }
  document.title = `${headline} · bt-estop`;
  document.body.classList.toggle("stale", level === "unknown");
}

function showWords(words) {
  if (words.time === null || words.time < time) seen = {};
  time = words.time;
  say(words.level, words.headline, words.detail);
  element("name").textContent = words.name;
  element("clock").textContent = time === null ? "" : `${time.toFixed(0)} s`;
  list("tree", words.tree, ([depth, name, status, message]) => {
    const row = tag("li", ""), label = tag("span", name);
    label.style.paddingLeft = `${Math.min(depth, 12) * 14}px`;
    label.append(" ", tag("i", message));
    row.dataset.status = status;
    row.append(tag("b", status === "INVALID" ? "idle" : status.toLowerCase()), label);
    return row;
  });
  list("entries", words.events, ([at, kind, text]) => {
    const row = tag("li", "", kind);
    row.append(tag("time", `${at.toFixed(3)} s`), tag("b", kind), tag("span", text));
    return row;
  });
}

async function followWords() {
  for (let last = null; ; await sleep(WORDS_EVERY)) {
    try {
      showWords((last = await ask("words")));
    } catch {
      const known = last ? `Last seen: ${last.headline.toLowerCase()}. ${last.detail}` : "";
      say("unknown", "Not connected", known);
      time = null;
      await sleep(200);
    }
  }
}

/** Does one step of drawing, then rests for a multiple of its time: the words and the solver come first. */
async function paced(work) {
  const began = performance.now();
  await work();
  await painted();
  await sleep(REST * (performance.now() - began - TWO_FRAMES));
}

async function followPictures() {
  for (let drawn = null, turn = 0; ; await sleep(WORDS_EVERY)) {
    if (time === null || time === drawn) continue;
    try {
      const wanted = time, began = performance.now();
      const { replay, timeline } = await ask("pictures"), frame = replay.t.length - 1;
      const served = performance.now() - began;
      showReadings(replay, frame);
      for (const view of makeViews(replay, colours, seen, 1)) await paced(() => view(frame));
      if (turn++ % 3 === 0 || time === wanted) {
        const config = { staticPlot: true, responsive: true };
        await paced(() => Plotly.react(element("timeline"), timeline.data, timeline.layout, config));
        drawn = wanted;
      }
      await sleep(REST * served);
    } catch (error) {
      element("readout").textContent = "The pictures are out of date";
      console.warn(error);
      await sleep(500);
    }
  }
}

followWords();
followPictures();

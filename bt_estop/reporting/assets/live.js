// Asks the server for the words often, and for the pictures as often as this computer can draw them.
// One drawing can hold a thread for seconds, so none is done here. A sandboxed frame does it, to
// which Chromium gives a process of its own.

const WORDS_EVERY = 40, PATIENCE = 2000, LONG_PATIENCE = 30000; // ms
// The solver comes first, so the page rests for this multiple of each drawing's time, up to so many ms.
const REST = 6, LONGEST_REST = 4000;
const BEHIND = 3; // s by which the pictures may trail the run before the page says so
const element = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

/** The server's answer. If it failed to work one out, the answer has an `error`. */
const ask = async (path, patience = PATIENCE) => (await fetch(path, { signal: AbortSignal.timeout(patience) })).json();

let words = null; // the newest that came
let connected = false;
let drawn = null; // the `run` and `time` of the pictures on show
let picturesError = "";

function tag(name, text, className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

const listed = {};
function list(id, items, row) {
  if (listed[id] === (listed[id] = JSON.stringify(items))) return;
  element(id).replaceChildren(...items.map(row));
}

function say({ level, current, ...texts }) {
  element("verdict").className = level;
  for (const [id, text] of Object.entries(texts)) {
    if (element(id).textContent !== text) element(id).textContent = text;
  }
  document.title = `${texts.headline} · bt-estop`;
  document.body.classList.toggle("stale", !current);
}

/** Hides pictures of another run, and marks those that lag. The frame may be too busy to do so. */
function markPictures() {
  const ours = drawn !== null && drawn.run === words?.run, lag = ours ? words.time - drawn.time : 0;
  const note = picturesError || (lag > BEHIND ? `The pictures are ${lag.toFixed(0)} s behind the run` : "");
  element("frame").className = !ours ? "blank" : note ? "behind" : "";
  element("lag").textContent = note;
}

function showWords(newest) {
  if (newest.error) return say({ level: "bad", current: false, headline: "The run cannot be shown", detail: newest.error });
  [words, connected] = [newest, true];
  const { level, current, headline, detail, time } = words;
  say({ level, current, headline, detail, last: words.last_stop, breach: words.last_breach });
  markPictures();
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

/** How a run ended stays on show once its server has gone, and so does the red of a fault or spill. */
function showLoss() {
  connected = false;
  if (words?.ended) return;
  const detail = words ? `Last seen: ${words.headline.toLowerCase()}.\n${words.detail}` : "";
  const level = words?.level === "bad" || words?.last_breach ? "bad" : "unknown";
  say({ level, current: false, headline: "Not connected", detail });
}

async function followWords() {
  for (; ; await sleep(WORDS_EVERY)) {
    try {
      showWords(await ask("words"));
    } catch {
      showLoss();
      await sleep(200);
    }
  }
}

/** The server answers as the run ends, which reaches even a tab whose timers have been slowed. */
async function followEnding() {
  for (;;) {
    const answer = await ask("ending", LONG_PATIENCE).catch(() => null);
    if (answer?.ended) showWords(answer);
    if (answer?.ended !== false) await sleep(500);
  }
}

/** Has the frame draw them, or with null wipe itself. Resolves to `{ error, spent }`, in ms. */
function draw(pictures) {
  const { port1, port2 } = new MessageChannel();
  element("pictures").contentWindow.postMessage(pictures, "*", [port2]);
  return new Promise((done) => (port1.onmessage = ({ data }) => done(data))).finally(() => port1.close());
}

async function followPictures() {
  for (let turn = 0; ; await sleep(WORDS_EVERY)) {
    if (drawn && drawn.run !== words.run) {
      [drawn, picturesError] = [null, ""];
      await draw(null);
    }
    if (!connected || words.time === null) continue;
    // The timeline is drawn every third turn, and once more when the run stands still.
    const { time, ended } = words, same = drawn?.time === time && drawn.ended === ended;
    if (same && drawn.whole) continue;
    const whole = turn++ % 3 === 0 || same || !drawn, began = performance.now();
    const pictures = await ask("pictures").catch(() => null);
    let pause = 200;
    if (pictures?.error) picturesError = `The pictures are out of date: ${pictures.error}`;
    else if (pictures?.run === words.run && (!drawn || drawn.run === words.run)) {
      const served = performance.now() - began;
      const { error, spent } = await draw({ ...pictures, timeline: whole && pictures.timeline });
      drawn = { run: pictures.run, time: pictures.replay.t.at(-1), ended, whole: whole && !error };
      [picturesError, pause] = [error, Math.min(REST * (served + spent), LONGEST_REST)];
    }
    markPictures();
    await sleep(picturesError ? 500 : pause);
  }
}

addEventListener("message", ({ source, data: height }) => {
  if (source === element("pictures").contentWindow) element("pictures").style.height = `${height}px`;
});
addEventListener("load", followPictures);
followWords();
followEnding();

// Asks the server for the words often, and for the pictures as often as this computer can draw them.
// One drawing can hold a thread for seconds, so none is done here. A sandboxed frame does it, to
// which Chromium gives a process of its own.

const WORDS_EVERY = 40, PATIENCE = 2000; // ms
const element = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const ask = async (path) => (await fetch(path, { signal: AbortSignal.timeout(PATIENCE) })).json();

let time = null; // the run's; null while there is none to show
let restarted = false; // since the last picture

function tag(name, text, className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

const listed = {};
function list(id, items, row) {
  if (listed[id] === (listed[id] = JSON.stringify(items))) return;
  element(id).replaceChildren(...items.map(row));
}

function say({ level, ...texts }) {
  element("verdict").className = level;
  for (const [id, text] of Object.entries(texts)) {
    if (element(id).textContent !== text) element(id).textContent = text;
  }
  document.title = `${texts.headline} · bt-estop`;
  document.body.classList.toggle("stale", level === "unknown");
}

function showWords(words) {
  restarted ||= time === null || words.time < time;
  time = words.time;
  say({ level: words.level, headline: words.headline, detail: words.detail, last: words.last_stop });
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
      say({ level: "unknown", headline: "Not connected", detail: known });
      time = null;
      await sleep(200);
    }
  }
}

/** Has the frame draw them, and gives whether it could. With null, it says that it is out of date. */
function draw(pictures) {
  const { port1, port2 } = new MessageChannel();
  element("pictures").contentWindow.postMessage(pictures, "*", [port2]);
  return new Promise((done) => (port1.onmessage = ({ data }) => done(data))).finally(() => port1.close());
}

async function followPictures() {
  for (let drawn = null, sent = null, turn = 0; ; await sleep(WORDS_EVERY)) {
    if (time === null || (time === drawn && !restarted)) continue;
    const wanted = time, began = performance.now(), pictures = await ask("pictures").catch(() => null);
    const whole = turn++ % 3 === 0 || wanted === sent || restarted;
    if (pictures) {
      Object.assign(pictures, { timeline: whole && pictures.timeline, served: performance.now() - began, restarted });
      [sent, restarted] = [wanted, false];
    }
    if (await draw(pictures)) drawn = whole ? wanted : null;
    else await sleep(500);
  }
}

addEventListener("message", ({ source, data: height }) => {
  if (source === element("pictures").contentWindow) element("pictures").style.height = `${height}px`;
});
addEventListener("load", followPictures);
followWords();

"use strict";
// The review page. Records reach the document only as text nodes.
const content = JSON.parse(document.getElementById("content").textContent);
const { pairs, records, fields } = content;
const [NAME, SOURCE, VALUES] = [0, 1, 2];
const DIFFER = "reviewers differ";
const REASONS = {
  possible: "It is a possible link, and counts as two cases until you accept it.",
  tie: "Another record fits equally well, so neither was linked.",
  conflict: "Linking it would put two records of one list in a case, or undo a decision.",
  implied: "They are one case through a third record, but no rule links them directly.",
  "uncertain link": "It was linked, with some doubt.",
  "twin or namesake?": "They agree as twins, relatives or namesakes do.",
  "lapsed decision": "It was decided before, and a record has changed since.",
  [DIFFER]: "Two reviewers differed. Your decision settles it.",
  sampled: "It was drawn at random, to measure the errors of linkage. Its score is withheld.",
};
const DECISIONS = { a: "accept", r: "reject", u: "unsure" };
const SMALL_SHARE = 0.1, LONGEST_COMPARED = 300, MOST_RIVALS = 9;
const byId = (id) => document.getElementById(id);
const number = (value) => Math.round(value).toLocaleString("en");

function element(tag, children, attributes = {}) {
  const made = document.createElement(tag);
  made.append(...[children].flat());
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// The browser keeps one entry a pair, under a hash, so that two tabs cannot undo each other's work.
const memory = new Map();
function recall(key) {
  if (!memory.has(key)) {
    try { memory.set(key, JSON.parse(localStorage.getItem(`crcdsl ${key}`))); } catch { return null; }
  }
  return memory.get(key);
}
function remember(key, value) {
  memory.set(key, value);
  try {
    if (value === null) localStorage.removeItem(`crcdsl ${key}`);
    else localStorage.setItem(`crcdsl ${key}`, JSON.stringify(value));
  } catch {
    byId("alarm").hidden = false;
    byId("alarm").textContent = "This browser keeps nothing for this page. Save before you close it.";
    window.onbeforeunload = () => (unsaved() ? true : null);
  }
}
const answer = (pair) => recall(pair.key) || {};
const unsaved = () => pairs.filter((pair) => recall(pair.key) && !answer(pair).saved).length;
const newName = () => `reviewer ${Math.random().toString(36).slice(2, 6)}`;

// A record's pairs with one other list. A sampled pair has none, since theirs would give it away.
const groups = new Map();
const groupKeys = (pair) =>
  [`${pair.a} ${records[pair.b][SOURCE]}`, `${pair.b} ${records[pair.a][SOURCE]}`];
for (const pair of pairs.filter((each) => each.reason !== "sampled")) {
  for (const key of groupKeys(pair)) (groups.get(key) || groups.set(key, []).get(key)).push(pair);
}
function rivalsOf(pair) {
  if (pair.reason === "sampled") return { anchor: pair.a, rivals: [pair] };
  const [ofA, ofB] = groupKeys(pair).map((key) => groups.get(key));
  return ofA.length >= ofB.length ? { anchor: pair.a, rivals: ofA } : { anchor: pair.b, rivals: ofB };
}

let at = 0, showsRivals = true;
const undone = [];

function onShow() {
  const pair = pairs[at], { anchor, rivals } = rivalsOf(pair);
  const start = Math.max(rivals.indexOf(pair) - MOST_RIVALS + 1, 0);
  const shown = showsRivals ? rivals.slice(start, start + MOST_RIVALS) : [pair];
  return { pair, anchor, rivals, shown };
}

// Case and accents make no difference, as in the rules.
const folded = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

// The letters of `text` outside its longest common subsequence with `other` are marked.
function marked(text, other) {
  const x = [...text], y = [...other];
  if (x.length + y.length > LONGEST_COMPARED) return [element("mark", text)];
  const [plainX, plainY] = [x, y].map((letters) => letters.map(folded));
  const same = (i, j) => plainX[i] === plainY[j];
  const longest = Array.from({ length: x.length + 1 }, () => new Uint16Array(y.length + 1));
  for (let i = x.length - 1; i >= 0; i--) {
    for (let j = y.length - 1; j >= 0; j--) {
      longest[i][j] = same(i, j) ? longest[i + 1][j + 1] + 1 : Math.max(longest[i + 1][j], longest[i][j + 1]);
    }
  }
  if (longest[0][0] < 0.6 * Math.min(x.length, y.length)) return [element("mark", text)];
  const parts = [];
  for (let i = 0, j = 0; i < x.length; ) {
    if (j < y.length && same(i, j)) { parts.push(x[i++]); j++; }
    else if (j < y.length && longest[i][j + 1] > longest[i + 1][j]) j++;
    else parts.push(element("mark", x[i++]));
  }
  return parts;
}

function cell(value, other) {
  if (value === null) return element("td", "missing", { class: "absent", "data-sign": "" });
  if (other === null) return element("td", value, { "data-sign": "" });
  if (folded(value) === folded(other)) return element("td", value, { "data-sign": "=" });
  return element("td", marked(value, other), { class: "differs", "data-sign": "≠" });
}

function drawRecords({ pair, anchor, shown }) {
  const own = records[anchor], others = shown.map((p) => records[p.a === anchor ? p.b : p.a]);
  const headings = shown.map((each, index) => {
    const key = shown.length > 1 ? [element("kbd", String(index + 1)), " "] : [];
    const decided = answer(each).decision ? ` (${answer(each).decision})` : "";
    const style = each === pair && shown.length > 1 ? { class: "current" } : {};
    return element("th", [...key, others[index][NAME] + decided], { scope: "col", ...style });
  });
  const current = others[shown.indexOf(pair)];
  const rows = fields.map((field, index) => {
    const value = (record) => record[VALUES + index];
    const cells = [cell(value(own), value(current)), ...others.map((x) => cell(value(x), value(own)))];
    return element("tr", [element("th", field, { scope: "row" }), ...cells]);
  });
  const head = element("tr", [element("th", ""), element("th", own[NAME], { scope: "col" }), ...headings]);
  byId("records").replaceChildren(head, ...rows);
}

// A waterfall: each bar starts where the last ended, and the dashed line is even odds.
function drawWeights(pair) {
  byId("weights").replaceChildren();
  if (!pair.weights) return;
  const probability = Math.min(Math.max(pair.probability, 1e-6), 1 - 1e-6);
  const total = Math.log2(probability / (1 - probability));
  const rest = total - pair.weights.reduce((sum, [, weight]) => sum + weight, 0);
  const steps = [...pair.weights, ["rarity, rivals, and fields that go together", rest]];
  const ends = steps.reduce((found, [, weight]) => [...found, found.at(-1) + weight], [0]);
  const low = Math.min(...ends), range = Math.max(...ends) - low || 1;
  const share = (length) => `${(100 * length) / range}%`;
  const row = (name, from, weight) => {
    const style = `left: ${share(Math.min(from, from + weight) - low)}; width: ${share(Math.abs(weight))}`;
    const words = Math.abs(weight) < 0.05 ? "none" : `${Math.abs(weight).toFixed(1)} ${weight > 0 ? "for" : "against"}`;
    const bars = [
      element("i", [], { class: "even", style: `left: ${share(-low)}` }),
      element("i", [], { class: weight < 0 ? "against" : "for", style }),
    ];
    return element("tr", [element("th", name), element("td", words), element("td", bars)]);
  };
  const rows = steps.map(([name, weight], index) => row(name, ends[index], weight));
  byId("weights").append(...rows, row("in all", 0, total));
}

function why(pair) {
  const rule = content.rules[pair.rule_number], said = [REASONS[pair.reason] || pair.reason];
  if (rule && rule.needs) said.push(`The rule “${rule.name}” asks for ${rule.needs}.`);
  if (pair.probability != null) {
    said.push(`The model gives it a probability of ${(100 * pair.probability).toFixed(0)}%.`);
  }
  return said.join(" ");
}

// Two standard deviations of the links that are still open, beside the estimate's own interval.
function uncertainty(open) {
  const sampled = open.filter((pair) => pair.reason === "sampled" && !answer(pair).decision).length;
  const links = 2 * Math.sqrt(open.reduce((sum, pair) => sum + (pair.variance || 0), 0));
  const found = content.estimate, first = sampled ? `Decide the ${number(sampled)} sampled pairs in any case. ` : "";
  if (!open.length) return "No pair is left in doubt.";
  if (!found || found.upper === null) return `${first}The open pairs leave about ±${number(links)} links in doubt.`;
  const cases = links * found.link, isSmall = cases < (SMALL_SHARE * (found.upper - found.lower)) / 2;
  return `${first}The open pairs could move the estimate by about ±${number(cases)} cases. Its interval is ` +
    `${number(found.lower)} to ${number(found.upper)}, so ` +
    (isSmall ? `more review will hardly change it${sampled ? "" : ": you can stop"}.` : "more review is worth while.");
}

function draw() {
  const decided = pairs.filter((pair) => answer(pair).decision).length, waiting = unsaved();
  Object.assign(byId("bar"), { max: pairs.length || 1, value: decided });
  byId("count").textContent = `${number(decided)} of ${number(pairs.length)} pairs decided.`;
  byId("left").textContent = uncertainty(pairs.filter((p) => !["accept", "reject"].includes(answer(p).decision)));
  byId("saved").textContent = waiting
    ? `Not yet in a file: ${number(waiting)}. This browser remembers them if you close the page.`
    : decided ? "All are saved. Send the file to whoever runs the study." : "";
  byId("pair").hidden = !pairs.length;
  if (!pairs.length) return;
  const view = onShow(), { pair, rivals, shown } = view;
  const choice = shown.length > 1 ? ` A number picks that record and rejects the others, and 0 rejects all.` : "";
  const done = decided === pairs.length ? "All are decided: press S to save. " : "";
  byId("place").textContent = `${done}Pair ${number(at + 1)} of ${number(pairs.length)}`;
  byId("why").textContent = why(pair) + choice;
  byId("note").value = answer(pair).note || "";
  byId("view").hidden = rivals.length < 2;
  byId("view").lastChild.textContent = showsRivals ? "This pair alone" : `With its ${rivals.length - 1} rivals`;
  for (const [key, decision] of Object.entries(DECISIONS)) {
    document.querySelector(`[data-key=${key}]`).setAttribute("aria-pressed", answer(pair).decision === decision);
  }
  drawRecords(view);
  drawWeights(pair);
}

function advance() {
  const isOpen = (pair) => !answer(pair).decision;
  const later = pairs.findIndex((pair, index) => index >= at && isOpen(pair));
  const next = later < 0 ? pairs.findIndex(isOpen) : later;
  at = next < 0 ? at : next;
}

function decide(decisions) {
  undone.push({ at, before: decisions.map(([pair]) => [pair, answer(pair)]) });
  for (const [pair, decision] of decisions) remember(pair.key, { ...answer(pair), decision, saved: false });
  advance();
}

// A decision that is in a file already stays as unsure, so that the next file withdraws it.
function undo() {
  const last = undone.pop();
  for (const [pair, { decision, note }] of last ? last.before : []) {
    const now = answer(pair), kept = { ...now, decision, note: now.note || note, saved: false };
    remember(pair.key, kept.decision || kept.note || now.filed ? kept : null);
  }
  at = last ? last.at : at;
}

function save() {
  // A spreadsheet would run a cell that starts like a formula.
  const quoted = (text) => `"${String(text || "").replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
  const lines = [["decision", "note", "reviewer", "reason", "record_a", "record_b", "check", "sheet_version"]];
  for (const pair of pairs.filter((each) => recall(each.key))) {
    const { decision, note } = answer(pair), names = [pair.a, pair.b].map((n) => records[n][NAME]);
    lines.push([decision || "unsure", note, recall("reviewer"), pair.reason, ...names, pair.check, content.version]);
    remember(pair.key, { ...answer(pair), saved: true, filed: true });
  }
  if (lines.length < 2) return;
  const text = "\ufeff" + lines.map((line) => line.map(quoted).join(",") + "\r\n").join("");
  element("a", [], { href: URL.createObjectURL(new Blob([text], { type: "text/csv" })), download: "decisions.csv" }).click();
}

const ACTIONS = {
  z: undo,
  s: save,
  n: () => byId("note").focus(),
  w: () => { byId("reviewer").focus(); byId("reviewer").select(); },
  v: () => { showsRivals = !showsRivals; },
  ArrowLeft: () => { at = Math.max(at - 1, 0); },
  ArrowRight: () => { at = Math.min(at + 1, pairs.length - 1); },
};

function act(key) {
  if (!pairs.length) return false;
  const { pair, shown } = onShow();
  if (key in DECISIONS) decide([[pair, DECISIONS[key]]]);
  else if (/^\d$/.test(key) && shown.length > 1 && key <= shown.length) {
    decide(shown.map((each, index) => [each, index + 1 === Number(key) ? "accept" : "reject"]));
  } else if (key in ACTIONS) ACTIONS[key]();
  else return false;
  draw();
  return true;
}

document.addEventListener("keydown", (event) => {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  if (event.target.tagName === "INPUT") {
    if (key === "Enter" || key === "Escape") event.target.blur();
  } else if (event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z" && key !== "s")) {
    return;
  } else if (event.repeat && !key.startsWith("Arrow")) {
    // A key that is held down would decide pairs unseen.
    event.preventDefault();
  } else if (act(key)) {
    event.preventDefault();
  }
});
for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => act(button.dataset.key);
byId("note").oninput = ({ target }) => {
  const now = { ...answer(pairs[at]), note: target.value, saved: false };
  remember(pairs[at].key, now.decision || now.note || now.filed ? now : null);
};
byId("reviewer").oninput = ({ target }) => remember("reviewer", target.value.trim() || newName());
byId("another").onclick = () => {
  if (unsaved() && !confirm("Some decisions are not saved in a file. Forget them?")) return;
  for (const pair of pairs) remember(pair.key, null);
  remember("reviewer", (byId("reviewer").value = newName()));
  undone.length = at = 0;
  draw();
};
window.addEventListener("storage", () => { memory.clear(); draw(); });

byId("title").textContent = `Review: ${content.title}`;
remember("reviewer", (byId("reviewer").value = recall("reviewer") || newName()));
advance();
draw();

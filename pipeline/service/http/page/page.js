// Polls the service and fills in the page. What the service sends is only ever set as text.

import { Plot } from "./plot.js";

const POLL_MILLISECONDS = 1000;
const TIMEOUT_MILLISECONDS = 10000;
const KEPT_SECONDS = 3600;
const MAX_PARTNERS = 200;

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");

// Weights, ratios and lower bounds are rounded down, and costs and upper bounds up, so that no figure claims
// more than was proved.
function rounded(value, roundingMode) {
  const size = Math.abs(value);
  const notation = size >= 1e15 || (size > 0 && size < 1e-4) ? "scientific" : "standard";
  const digits = size >= 1e7 && size < 1e15 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 7 };
  return value.toLocaleString("en", { notation, roundingMode, ...digits });
}
const weight = (value) => rounded(value, "floor");
const bound = (value) => rounded(value, "ceil");
const whole = (value) => Math.round(value).toLocaleString("en");
const counted = (value, one, many = `${one}s`) => `${whole(value)} ${value === 1 ? one : many}`;

function percent(ratio, epsilon, roundingMode) {
  const maximumFractionDigits = Math.max(2, Math.ceil(-Math.log10(epsilon)) - 1);
  return ratio.toLocaleString("en", { style: "percent", roundingMode, maximumFractionDigits });
}

function age(seconds) {
  if (seconds < 1) return "just now";
  if (seconds < 120) return `${whole(seconds)} s ago`;
  return seconds < 7200 ? `${whole(seconds / 60)} min ago` : `${whole(seconds / 3600)} h ago`;
}

const brief = (value, roundingMode) => value.toLocaleString("en", { maximumSignificantDigits: 3, roundingMode });
// Without the last digits, which the subtraction from 1 has spoilt.
const hundredths = (share) => (share === null ? null : Number((100 * share).toPrecision(10)));

const plots = [
  new Plot(
    byId("gap-plot"),
    [
      { label: "gap", value: (sample) => hundredths(sample.gap), text: (gap) => `${brief(gap, "ceil")}%` },
      { label: "epsilon", value: (sample) => hundredths(sample.epsilon), text: (gap) => `${brief(gap)}%` },
    ],
    { unit: "%" },
  ),
  new Plot(
    byId("delay-plot"),
    [
      { label: "mean", value: (sample) => sample.delay_mean, text: (delay) => `${brief(delay)} s` },
      { label: "95th percentile", value: (sample) => sample.delay_p95, text: (delay) => `${brief(delay)} s` },
    ],
    { unit: " s" },
  ),
  new Plot(
    byId("churn-plot"),
    [
      { label: "pairs added", value: (sample) => sample.added_per_second, text: (rate) => `${brief(rate)}/s` },
      { label: "removed", value: (sample) => sample.removed_per_second, text: (rate) => `${brief(rate)}/s` },
    ],
    { unit: "/s" },
  ),
  new Plot(
    byId("weight-plot"),
    [
      { label: "weight", value: (sample) => sample.weight, text: weight },
      { label: "bound", value: (sample) => sample.upper_bound, text: bound },
    ],
    { fromZero: false },
  ),
  new Plot(
    byId("cost-plot"),
    [
      { label: "cost", value: (sample) => sample.cost, text: bound },
      { label: "bound", value: (sample) => sample.lower_bound, text: weight },
    ],
    { fromZero: false },
  ),
  new Plot(
    byId("lag-plot"),
    [{ label: "behind by", value: (sample) => sample.lag, text: (lag) => counted(lag, lagUnit) }],
    { whole: true },
  ),
  new Plot(
    byId("memory-plot"),
    [{ label: "resident", value: (sample) => sample.memory_bytes / 1e6, text: (size) => `${whole(size)} MB` }],
    { whole: true, unit: " MB" },
  ),
];

let history = [];
let minimizing = false;
let lagUnit = "offset";
let token = sessionStorage.getItem("token");

async function ask(path) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(TIMEOUT_MILLISECONDS) });
  // An integer id may have 64 bits, which a JavaScript number would round.
  const text = (await response.text()).replace(/"id": (-?\d+)/g, '"id": "$1"');
  return { status: response.status, body: JSON.parse(text) };
}

async function poll() {
  try {
    const { status, body } = await ask(`v1/status?after=${history.at(-1)?.timestamp ?? 0}`);
    if (status === 401) return askForToken();
    if (status !== 200) throw new Error(body.error);
    show(body);
  } catch (error) {
    showState("Unreachable", "bad", `The service does not answer (${error.message}). Trying again.`);
    main.classList.add("stale");
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

function askForToken() {
  showState("Locked", "warn");
  byId("token-note").textContent = token ? "That token was refused." : "It is kept until this tab closes.";
  main.hidden = true;
  byId("sign-in").hidden = false;
  byId("token").focus();
}

function showState(label, tone, problem) {
  if (byId("state").textContent !== label) Object.assign(byId("state"), { textContent: label, className: tone });
  if (byId("problem").textContent !== (problem ?? "")) byId("problem").textContent = problem;
  byId("problem").hidden = !problem;
  document.title = `${label} · matchstream`;
}

function show({ unready, replaying, publish_problem, result, now, history: fresh }) {
  main.hidden = false;
  main.classList.remove("stale");
  const activity = replaying ? ", solving afresh" : "";
  if (!result) showState("Starting", "warn", unready);
  else if (unready) showState("Not ready", "bad", unready);
  else if (publish_problem) showState("Not publishing", "bad", publish_problem);
  else if (result.certified) showState(`Certified${activity}`, "good");
  else showState(`Not certified${activity}`, "warn");
  minimizing = result?.objective === "min-cost";
  byId("weight-name").textContent = minimizing ? "Cost" : "Weight";
  byId("weight-plot").hidden = minimizing;
  byId("cost-plot").hidden = !minimizing;
  showFigures(result, now);
  history = [...history, ...fresh].filter((sample) => sample.timestamp > now.timestamp - KEPT_SECONDS);
  for (const plot of plots) plot.draw([...history, now]);
}

function showFigures(result, now) {
  const figures = result && {
    ratio: [
      result.optimal ? "Optimal" : percent(result.ratio, result.epsilon, "floor"),
      `target ${percent(1 - result.epsilon, result.epsilon)}`,
    ],
    weight: minimizing
      ? [bound(result.cost), `best at least ${weight(result.lower_bound)}`]
      : [weight(result.weight), `best at most ${bound(result.upper_bound)}`],
    pairs: [whole(result.pairs), `among ${counted(result.vertices, "vertex", "vertices")}`],
    fixed: [
      whole(result.held + result.locked),
      `${whole(result.held)} held, ${whole(result.locked)} locked` +
        (result.refused_locks ? `, ${counted(result.refused_locks, "lock")} refused` : ""),
    ],
    records: [whole(result.records), `${whole(result.skipped)} skipped`],
    result: [whole(result.result), `${age(now.timestamp - result.timestamp)}, ${counted(result.replays, "fresh solve")}`],
  };
  for (const name of ["ratio", "weight", "pairs", "fixed", "records", "result"]) {
    [byId(name).textContent, byId(`${name}-note`).textContent] = figures?.[name] ?? ["–", ""];
  }
  byId("sources").textContent = result?.sources.join(" ") ?? "";
  lagUnit = result?.sources[0]?.startsWith("/") ? "byte" : "offset"; // files are named by absolute paths
}

function element(name, className, ...children) {
  const node = Object.assign(document.createElement(name), { className });
  node.append(...children); // a string becomes a text node
  return node;
}

function described({ id, side, price, capacity, partners }, result) {
  const facts = [side && `${side} side`, price !== null && `price ${rounded(price)}`, `capacity ${whole(capacity)}`];
  const row = (cell, ...values) => element("tr", "", ...values.map((value) => element(cell, "", value)));
  const [heading, amount, worse] = minimizing ? ["Cost", bound, "dearer"] : ["Weight", weight, "lighter"];
  const rows = partners
    .slice(0, MAX_PARTNERS)
    .map((partner) => row("td", element("span", "id", partner.id), amount(partner.weight), whole(partner.count)));
  const hidden = partners.length - rows.length;
  return element(
    "section",
    "",
    element("h3", "id", id),
    element("p", "quiet", `${facts.filter(Boolean).join(", ")}, in result ${whole(result)}`),
    rows.length ? element("table", "", row("th", "Matched with", heading, "Times"), ...rows) : "Not matched.",
    hidden ? element("p", "quiet", `and ${counted(hidden, `${worse} partner`)}`) : "",
  );
}

async function lookUp(id) {
  try {
    const { status, body } = await ask(`v1/vertices?${new URLSearchParams({ id })}`);
    if (status === 200) return body.vertices.map((vertex) => described(vertex, body.result));
    return [element("p", "warn", element("span", "id", id), `: ${body.error}`)];
  } catch (error) {
    return [element("p", "bad", `The service does not answer (${error.message}).`)];
  }
}

byId("look-up").addEventListener("submit", async (event) => {
  event.preventDefault();
  byId("found").replaceChildren(...(await lookUp(byId("vertex").value)));
});

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value.trim();
  sessionStorage.setItem("token", token);
  byId("token").value = "";
  byId("sign-in").hidden = true;
  poll();
});

poll();

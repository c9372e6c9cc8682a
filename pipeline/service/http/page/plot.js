// Draws figures over time as SVG, with a legend that follows the pointer.

const MARGIN = { top: 8, right: 10, bottom: 22 };
const CHARACTER_WIDTH = 7;
const SHORTEST_SECONDS = 60;
const GAP_SECONDS = 30; // samples further apart than this are not joined
const TIME_STEPS = [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];

export class Plot {
  // Each series is {label, value(sample), text(value)}. `unit` follows the numbers of the axis,
  // which are whole if `whole` is set.
  constructor(section, series, { fromZero = true, whole = false, unit = "" } = {}) {
    Object.assign(this, { series, fromZero, whole, unit, samples: [], pointer: null });
    this.svg = section.querySelector("svg");
    this.legend = section.querySelector(".legend");
    this.svg.addEventListener("pointermove", (event) => this.point(event.clientX));
    this.svg.addEventListener("pointerleave", () => this.point(null));
    new ResizeObserver(() => this.draw(this.samples)).observe(section);
  }

  point(clientX) {
    this.pointer = clientX === null ? null : clientX - this.svg.getBoundingClientRect().left;
    this.draw(this.samples);
  }

  draw(samples) {
    this.samples = samples;
    const { width, height } = this.svg.getBoundingClientRect();
    if (!samples.length || !width) return;
    const values = this.series.flatMap((one) => samples.map(one.value)).filter((value) => value !== null);
    const levels = levelsFor(values, this.fromZero, this.whole);
    const labels = labelsFor(levels).map((label) => label + this.unit);
    const left = 12 + CHARACTER_WIDTH * Math.max(...labels.map((label) => label.length));
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const end = samples.at(-1).timestamp;
    const start = Math.min(samples[0].timestamp, end - SHORTEST_SECONDS);
    const x = scale(start, end, left, right);
    const y = scale(levels[0], levels.at(-1), bottom, MARGIN.top);

    const shapes = levels.flatMap((level, index) => [
      shape("line", { x1: left, x2: right, y1: y(level), y2: y(level) }),
      shape("text", { x: left - 8, y: y(level) + 4, "text-anchor": "end" }, labels[index]),
    ]);
    const step = TIME_STEPS.find((seconds) => x(start + seconds) - left > 80) ?? end - start;
    for (let time = Math.ceil(start / step) * step; x(time) < width - 28; time += step) {
      shapes.push(shape("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, clock(time, step < 60)));
    }
    const lines = this.series.map((one, index) =>
      shape("path", { class: `series-${index}`, d: pathOf(samples, one.value, x, y) }),
    );
    let shown = samples.at(-1);
    if (this.pointer !== null) {
      const distance = (sample) => Math.abs(x(sample.timestamp) - this.pointer);
      shown = samples.reduce((best, sample) => (distance(sample) < distance(best) ? sample : best));
      const at = x(shown.timestamp);
      shapes.push(shape("line", { class: "cursor", x1: at, x2: at, y1: MARGIN.top, y2: bottom }));
    }
    this.svg.replaceChildren(...shapes, ...lines.reverse());
    this.describe(shown);
  }

  describe(sample) {
    const entry = (className, textContent) => Object.assign(document.createElement("span"), { className, textContent });
    const entries = this.series.map((one, index) => {
      const value = one.value(sample);
      return entry(`series-${index}`, `● ${one.label} ${value === null ? "–" : one.text(value)}`);
    });
    if (this.pointer !== null) entries.unshift(entry("quiet", clock(sample.timestamp, true)));
    this.legend.replaceChildren(...entries);
  }
}

function scale(from, to, first, last) {
  return (value) => first + ((value - from) / (to - from)) * (last - first);
}

// Round, evenly spaced values that enclose the given ones.
function levelsFor(values, fromZero, whole) {
  const high = Math.max(...values, whole ? 2 : 0) || 1;
  const low = fromZero ? 0 : Math.min(...values, high * 0.999);
  const rough = (high - low) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max([1, 2, 5, 10].find((factor) => factor * power >= rough) * power, whole ? 1 : 0);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function labelsFor(levels) {
  const top = levels.at(-1);
  const notation = top >= 1e15 || top < 1e-4 ? "scientific" : top >= 1e6 ? "compact" : "standard";
  return levels.map((level) => level.toLocaleString("en", { notation, maximumSignificantDigits: 7 }));
}

function pathOf(samples, valueOf, x, y) {
  let last = -Infinity;
  return samples
    .filter((sample) => valueOf(sample) !== null)
    .map((sample) => {
      const joined = sample.timestamp - last <= GAP_SECONDS;
      const place = `${x(sample.timestamp).toFixed(1)} ${y(valueOf(sample)).toFixed(1)}`;
      last = sample.timestamp;
      return joined ? `L${place}` : `M${place}h0`; // h0 makes a lone sample show as a dot
    })
    .join("");
}

function clock(timestamp, withSeconds) {
  return new Date(timestamp * 1000).toTimeString().slice(0, withSeconds ? 8 : 5);
}

function shape(name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

// Making elements, and wording numbers. All text enters the page as text nodes, never as markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.filter(Boolean));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const decisionWord = (stops) => (stops ? "stop" : "continue");

const digits = (value, significant) => String(Number(value.toPrecision(significant)));

/** The fewest digits that identify a float32: 85.2, and not 85.19999694824219. */
function shortest(value) {
  let significant = 1;
  while (significant < 9 && Math.fround(Number(digits(value, significant))) !== value) significant++;
  return digits(value, significant);
}

function percent(share) {
  if (share > 0 && share < 0.0005) return "< 0.1%";
  return `${(100 * share).toFixed(share === 0 || share === 1 ? 0 : 1)}%`;
}

const counted = (count, one, many) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

/** The lowest and the highest of some numbers. */
function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

const ruler = document.createElement("canvas").getContext("2d");
const fontFamily = getComputedStyle(document.body).fontFamily;

function textWidth(text, style) {
  ruler.font = `${style} ${fontFamily}`;
  return ruler.measureText(text).width;
}

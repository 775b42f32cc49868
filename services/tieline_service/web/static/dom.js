// Builds elements. A string always becomes a text node, so a name can never become markup.

/** An element such as "p.note". A property named "on..." is a listener. */
export function el(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, ...children);
}

/** Replaces a node's children. Lists are flattened, and false and null are left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((one) => one !== false && one != null));
  return node;
}

export function button(text, onclick, properties = {}) {
  return el("button", { type: "button", onclick, ...properties }, text);
}

/** Options from [value, text] pairs. */
export function options(pairs) {
  return pairs.map(([value, text]) => el("option", { value }, text));
}

export function field(label, control) {
  control.setAttribute("aria-label", label);
  return el("label.field", {}, el("span", {}, label), control);
}

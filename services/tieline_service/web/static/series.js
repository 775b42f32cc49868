// Arithmetic on lists that hold one value for each period.

export function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

export function addUp(lists, periods) {
  return Array.from({ length: periods }, (_, t) => sum(lists.map((list) => list[t])));
}

export function least(values) {
  return values.reduce((a, b) => Math.min(a, b), Infinity);
}

export function most(values) {
  return values.reduce((a, b) => Math.max(a, b), -Infinity);
}

export function positive(values) {
  return values.map((value) => Math.max(value, 0));
}

export function negated(values) {
  return values.map((value) => -value);
}

export function matters(values) {
  return values.some((value) => Math.abs(value) > 1e-6);
}

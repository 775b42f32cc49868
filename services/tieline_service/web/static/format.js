// Numbers, amounts and times as text.

const formats = new Map();

export function number(value, digits = 2) {
  if (value == null) return "–";
  if (!formats.has(digits)) {
    const style = { minimumFractionDigits: digits, maximumFractionDigits: digits };
    formats.set(digits, new Intl.NumberFormat("en-US", style));
  }
  // Adding 0 turns a rounded -0 into 0.
  return formats
    .get(digits)
    .format(Number(value.toFixed(digits)) + 0)
    .replace("-", "−");
}

export function count(amount, singular, plural = `${singular}s`) {
  return `${number(amount, 0)} ${amount === 1 ? singular : plural}`;
}

export function percent(share) {
  return `${number(100 * share, 1)}%`;
}

export function capital(text) {
  return text[0].toUpperCase() + text.slice(1);
}

/** A moment, in the reader's time zone. */
export function moment(iso) {
  const style = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
  return new Date(iso).toLocaleString("en-GB", { ...style, second: "2-digit" });
}

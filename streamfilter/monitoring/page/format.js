// Numbers and times as text, at any price scale.

export const UNKNOWN = "–";

const MOST_DECIMALS = 12;
const LARGEST_PLAIN = 1e15;

/** `value`, to as many places as it takes to show a difference of `resolution`. */
export function toResolution(value, resolution) {
  if (value === null) return UNKNOWN;
  if (!(resolution > 0)) return String(Number(value.toPrecision(10)));
  const decimals = Math.max(0, Math.ceil(-Math.log10(resolution) - 1e-9));
  if (decimals > MOST_DECIMALS || Math.abs(value) >= LARGEST_PLAIN) {
    const digits = Math.ceil(Math.log10(Math.abs(value) / resolution));
    return value === 0 ? "0" : value.toExponential(Math.min(Math.max(digits, 0), 15));
  }
  const text = value.toFixed(decimals);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

/** As `toResolution`, with a plus sign too. */
export function signed(value, resolution) {
  const text = toResolution(value, resolution);
  return Number(text) > 0 ? `+${text}` : text;
}

/** `value` in hundredths of a percent of `price`, or null if there is no such number. */
export function basisPoints(value, price) {
  return value === null || price === 0 ? null : (1e4 * value) / Math.abs(price);
}

export function trendLabel({ status, trend }) {
  return status === "warming" ? "warming" : { up: "▲ up", down: "▼ down", flat: "flat" }[trend];
}

export function age(seconds) {
  return seconds < 10 ? `${Math.max(seconds, 0).toFixed(1)} s` : duration(seconds);
}

export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

export function percent(share) {
  return `${Number((100 * share).toPrecision(6))}%`;
}

export function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"]];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? [1e-6, "µs"];
  const amount = seconds / size;
  return `${amount < 10 ? Number(amount.toPrecision(2)) : Math.round(amount).toLocaleString("en")} ${unit}`;
}

/** In the browser's zone, as on the charts. */
export function clock(seconds) {
  const date = new Date(seconds * 1000);
  if (Number.isNaN(date.getTime())) return `${seconds} s`;
  const isToday = date.toDateString() === new Date().toDateString();
  return uPlot.fmtDate(`${isToday ? "" : "{YYYY}-{MM}-{DD} "}{HH}:{mm}:{ss}.{fff}`)(date);
}

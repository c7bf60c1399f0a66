// A row is an estimate as the charts have it: with its `seq`, its `venue`, and `at`, the time where it is drawn.

// A tick is marked as a jump or a stray if that is more likely than not.
const MARKED_ABOVE = 0.5;

export function isStray(row) {
  return row.stray > MARKED_ABOVE;
}

export function isJump(row) {
  return row.jump > MARKED_ABOVE && !isStray(row);
}

/** The rows of an answer from /chart. A symbol that has had no tick since a restart has only its last estimate. */
export function rowsOf({ columns, estimate, seq }) {
  if (!columns) return [{ ...estimate, seq, at: estimate.time }];
  return columns.seq.map((_, place) => {
    const row = Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[place]]));
    return { ...row, followsOutage: place > 0 && row.outages !== columns.outages[place - 1] };
  });
}

/** A row with only a time stands in each outage, so that no line is drawn across. */
export function withBreaks(rows) {
  return rows.flatMap((row, place) => (row.followsOutage && place ? [{ at: rows[place - 1].at }, row] : [row]));
}

/** Each run of rows with the same `labelOf(row)`, unless that is nothing. It lasts until the next row, or an outage. */
export function runs(rows, labelOf) {
  const found = [];
  rows.forEach((row, place) => {
    const [label, next] = [labelOf(row), rows[place + 1]];
    if (!label) return;
    if (!place || row.followsOutage || labelOf(rows[place - 1]) !== label) found.push({ label, from: row.at });
    found.at(-1).to = next && !next.followsOutage ? next.at : row.at;
  });
  return found;
}

/** How many strays each venue gave, the most first. */
export function straysByVenue(rows) {
  const counts = new Map();
  for (const { venue } of rows.filter(isStray)) counts.set(venue, (counts.get(venue) ?? 0) + 1);
  return new Map([...counts].sort(([, one], [, other]) => other - one));
}

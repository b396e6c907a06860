/** An embedding, at a byte for each dimension. Only its direction counts. */
export type Vector = Int8Array;

export function vectorOf(values: readonly number[]): Vector {
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
  return new Int8Array(values.map((value) => Math.round((127 * value) / largest)));
}

export function cosine(a: Vector, b: Vector): number {
  let [ab, aa, bb] = [0, 0, 0];
  for (let at = 0; at < a.length; at++) {
    const x = a[at] as number;
    const y = b[at] ?? 0;
    ab += x * y;
    aa += x * x;
    bb += y * y;
  }
  return ab / (Math.sqrt(aa * bb) || 1);
}

/** A bit for each dimension, set where it is positive. */
export function signsOf(vector: Vector): Uint8Array {
  const signs = new Uint8Array(Math.ceil(vector.length / 8));
  for (let at = 0; at < vector.length; at++)
    if ((vector[at] as number) > 0) signs[at >> 3] = (signs[at >> 3] as number) | (1 << (at & 7));
  return signs;
}

/** The sum of `query` over the bits that are set, by a table with an entry for each value of each byte. */
export function signScorer(query: Vector): (signs: Uint8Array, from: number) => number {
  const width = Math.ceil(query.length / 8);
  const sums = new Int16Array(256 * width);
  for (let at = 0; at < sums.length; at++) {
    const lowest = at & -at & 0xff;
    if (lowest)
      sums[at] = (sums[at - lowest] as number) + (query[8 * (at >> 8) + 31 - Math.clz32(lowest)] ?? 0);
  }
  return (signs, from) => {
    let sum = 0;
    for (let byte = 0; byte < width; byte++)
      sum += sums[(byte << 8) | (signs[from + byte] as number)] as number;
    return sum;
  };
}

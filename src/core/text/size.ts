const UNITS: readonly string[] = ['', 'k', 'm', 'g', 't'];

/** Reads `512KB`, `16MiB` or `1.5GB`, in powers of 1024. NaN, if the text is not a size. */
export function bytesInSize(text: string): number {
  const [, number, unit = ''] = /^(\d+(?:\.\d{1,2})?)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim()) ?? [];
  return Math.floor(Number(number) * 1024 ** UNITS.indexOf(unit.toLowerCase()));
}

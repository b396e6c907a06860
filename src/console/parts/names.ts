/** Enough of a delegation's, a grant's, a consent's or a person's ID to tell it from its neighbours. */
export function shortId(id: string): string {
  return id.replace(/^((?:dlg_|grt_|cns_|person:[^:]+:).{8}).+/, '$1');
}

export function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

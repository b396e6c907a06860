/** Enough of a delegation's or a grant's ID to tell it from its neighbours. */
export function shortId(id: string): string {
  return id.replace(/^((?:dlg|grt)_.{8}).+/, '$1');
}

export function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

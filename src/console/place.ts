/** What a page remembers beside its address. It rests in the history's entry, so Back and a reload keep it. */
import { BOUNDS } from './limits.js';

export interface Remembered {
  scroll?: number;
  /** The cursor of each panel that is past its first page. */
  cursors?: Record<string, string | undefined>;
  /** Each cursor that was followed, with the one before it. The node's cursors only lead forwards. */
  trail?: [cursor: string, previous: string][];
}

export function remembered(): Remembered {
  return history.state ?? {};
}

export function remember(changes: Remembered): void {
  history.replaceState({ ...remembered(), ...changes }, '');
}

/** Set while the page is being put back where it was. */
let restoring: ResizeObserver | undefined;
let deadline: number | undefined;

function stopRestoring(): void {
  restoring?.disconnect();
  restoring = undefined;
  clearTimeout(deadline);
}

/** Rows arrive after the browser would have scrolled to them, so this scrolls again as the page grows. */
function restoreScroll(): void {
  stopRestoring();
  const { scroll = 0 } = remembered();
  restoring = new ResizeObserver(() => scrollTo(0, scroll));
  restoring.observe(document.body);
  deadline = window.setTimeout(stopRestoring, BOUNDS.answerLifeMs);
}

function noteScroll(): void {
  if (!restoring) remember({ scroll: scrollY });
}

export function leavePlace(): void {
  noteScroll();
  stopRestoring();
}

export function keepScroll(): void {
  history.scrollRestoration = 'manual';
  // The console's own navigation raises this event too, but not as a trusted one.
  addEventListener('popstate', ({ isTrusted }) => isTrusted && restoreScroll());
  addEventListener('scrollend', () => !document.hidden && noteScroll());
  // A hidden tab drops its rows.
  document.addEventListener('visibilitychange', () => (document.hidden ? leavePlace() : restoreScroll()));
  for (const input of ['wheel', 'pointerdown', 'keydown'])
    addEventListener(input, stopRestoring, { passive: true });
  restoreScroll();
}

/** Keeps a button from taking a click or a key that was meant for another window. */
import { useEffect, useState } from 'preact/hooks';
import { BOUNDS } from '../limits.js';

/** A touch that becomes a scroll ends with `pointercancel`. A key that is held repeats `keydown`. */
const PRESSES = ['pointerdown', 'pointerup', 'pointercancel', 'keydown'];

/** True once the page has had the focus for a moment, in which nothing was pressed or held. */
export function useArmed(): boolean {
  const [armed, setArmed] = useState(false);
  useEffect(() => {
    const stop = new AbortController();
    const listening = { capture: true, signal: stop.signal };
    let [isArmed, isHeld] = [false, false];
    let timer: number | undefined;
    const set = (value: boolean): void => {
      clearTimeout(timer);
      isArmed = value;
      setArmed(value);
    };
    const wait = (): void => {
      set(false);
      if (!isHeld) timer = window.setTimeout(() => set(true), BOUNDS.armingMs);
    };
    const followFocus = (): void => (document.hasFocus() && !document.hidden ? wait() : set(false));
    // A press also shows that the page has the focus, where a browser does not say so.
    const followPress = ({ type }: Event): void => {
      if (type !== 'keydown') isHeld = type === 'pointerdown' && !isArmed;
      if (!isArmed) wait();
    };
    for (const type of ['focus', 'blur', 'pageshow'])
      addEventListener(type, followFocus, { signal: stop.signal });
    document.addEventListener('visibilitychange', followFocus, listening);
    for (const type of PRESSES) addEventListener(type, followPress, listening);
    followFocus();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, []);
  return armed;
}

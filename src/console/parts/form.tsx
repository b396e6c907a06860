import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { useAction } from '../node/action.js';
import { submitting } from './fields.js';
import { Problem } from './frames.js';

interface FormDialogProps {
  title: string;
  /** What the button that submits it says. */
  verb: string;
  ready?: boolean;
  danger?: boolean;
  wide?: boolean;
  act(): Promise<unknown>;
  close(): void;
  children: ComponentChildren;
}

/**
 * It closes only once `act` has succeeded, so an error loses nothing that was typed.
 * A native dialog keeps the focus in, closes on Escape, and gives the focus back.
 */
export function FormDialog(props: FormDialogProps): VNode {
  const { title, verb, ready = true, danger, wide, act, close, children } = props;
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const action = useAction();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const submit = async (): Promise<void> => {
    await act();
    dialog.current?.close();
  };
  return (
    <dialog ref={dialog} class={wide ? 'wide' : undefined} aria-labelledby={id} onClose={close}>
      <form onSubmit={submitting(() => ready && action.run(submit))}>
        <h2 id={id}>{title}</h2>
        {children}
        <div class="stack foot">
          <Problem detail={action.error} />
          <div class="row end">
            <button type="button" onClick={() => dialog.current?.close()}>
              Cancel
            </button>
            <button type="submit" class={danger ? 'danger' : 'primary'} disabled={!ready || action.busy}>
              {verb}
            </button>
          </div>
        </div>
      </form>
    </dialog>
  );
}

/** The items of a list that was typed with spaces or commas. */
export function wordsIn(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

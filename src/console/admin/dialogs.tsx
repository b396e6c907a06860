import type { FunctionComponent, VNode } from 'preact';
import { useDraft } from '../forms/drafts.js';

/**
 * Which of a page's dialogs is open. It keeps the record as it was then, so that neither a failed refresh nor a
 * reload takes the form away.
 */
export function useDialogs<Name extends string, Props extends object>(
  dialogs: Record<Name, FunctionComponent<Props & { close(): void }>>,
): { dialog: VNode | undefined; open(name: Name, props: Props): void } {
  const [asking, setAsking] = useDraft<{ name: Name; props: Props }>('dialog');
  const Dialog: FunctionComponent<Props & { close(): void }> | undefined = asking && dialogs[asking.name];
  return {
    dialog: asking && Dialog && <Dialog {...asking.props} close={() => setAsking()} />,
    open: (name, props) => setAsking({ name, props }),
  };
}

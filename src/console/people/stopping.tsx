/** Suspending a person, lifting that, and erasing her. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Reply } from '../../core/api/operations.js';
import type { Person, Receipt } from '../../core/api/replies.js';
import { revealed } from '../../core/text/printable.js';
import { PartnerStates } from '../agent/outcome.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Panel } from '../parts/frames.js';
import { shortId } from '../parts/names.js';
import { ReceiptDownload } from '../parts/receipt.js';

const WAITS = 'It holds here at once, and this dialog closes when partners have confirmed it.';

export const PERSON_VERBS = {
  Suspend: {
    operation: 'suspendPerson',
    consequence: `Their roles stop, their consents end for good, and calls for them are cut, at partners too. ${WAITS}`,
  },
  Unsuspend: {
    operation: 'unsuspendPerson',
    consequence: 'They can sign in again, and have their roles back. No consent comes back.',
  },
  Erase: {
    operation: 'erasePerson',
    consequence:
      'This removes their name and groups, and ends their consents. Unless they are suspended, their next ' +
      'sign-in brings both back. Another account can then take the name, and the grants that name it. ' +
      `The log keeps the reason, so put no name in it. ${WAITS}`,
  },
} as const;
export type PersonVerb = keyof typeof PERSON_VERBS;

export interface PersonOutcome {
  verb: PersonVerb;
  change: Reply<'suspendPerson'>;
}

interface PersonDialogProps {
  verb: PersonVerb;
  person: Pick<Person, 'id' | 'name'>;
  report(outcome: PersonOutcome): void;
  close(): void;
}

export function PersonDialog({ verb, person: { id, name }, report, close }: PersonDialogProps): VNode {
  const { api, person: own } = useOperator();
  const { operation, consequence } = PERSON_VERBS[verb];
  const act = async (reason: string | undefined): Promise<void> => {
    const call = { id, body: { reason } };
    const change = await (operation === 'unsuspendPerson'
      ? api(operation, call)
      : api(operation, { ...call, query: { confirm: true } }));
    report({ verb, change });
  };
  const final = verb === 'Erase';
  return (
    <Confirm
      {...{ verb, act, close }}
      subject={name === null ? shortId(id) : revealed(name)}
      reason={final ? 'optional' : 'required'}
      typed={final}
      danger={verb !== 'Unsuspend'}
    >
      {verb === 'Suspend' && id === own?.id && (
        <strong>This is you, so it locks you out. Have an admin token at hand. </strong>
      )}
      {consequence}
    </Confirm>
  );
}

interface PersonStoppedProps {
  id: string;
  title: 'Suspension' | 'Erasure';
  /** The change, if it was made on this page. */
  change: Reply<'suspendPerson'> | undefined;
}

export function PersonStopped({ id, title, change }: PersonStoppedProps): VNode {
  const [issued, setIssued] = useState<Receipt>();
  const confirmed = change ?? issued;
  return (
    <Panel title={title}>
      {confirmed && <PartnerStates partners={confirmed.partners ?? []} gateways={confirmed.gateways} ended />}
      <ReceiptDownload of={{ person: id }} inHand={change?.receipt} onIssued={setIssued} />
    </Panel>
  );
}

/** Suspending, unsuspending and revoking. */
import type { VNode } from 'preact';
import type { Changed, PartnerConfirmation, Progress } from '../../core/api/replies.js';
import { messageOf } from '../../core/errors.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';

const CONSEQUENCES = {
  Suspend: 'Its keys stop working, here and at every partner, until it is unsuspended.',
  Unsuspend: 'Its keys work again, here and at every partner.',
  Revoke:
    'This cannot be undone. Its keys stop working everywhere, and its pending tasks move to other agents.',
};
export type IncidentAction = keyof typeof CONSEQUENCES;

const CONSEQUENCES_HERE: Partial<Record<IncidentAction, string>> = {
  Suspend:
    'Your node and guards refuse it until it is unsuspended. Its own node is not told, and it works elsewhere.',
  Unsuspend: 'Your node and guards go by what its own node says again.',
};

export interface Incident {
  verb: IncidentAction | 'Recover';
  change: Changed;
  partners: PartnerConfirmation[];
  ended: boolean;
  error?: string;
}

// A wait for an earlier change must not overwrite the outcome of a later one.
let latest: Incident | undefined;

/** Resolves once the change is committed, and goes on reporting as partners confirm it. */
export function startIncident(
  verb: Incident['verb'],
  send: (onProgress: (step: Progress) => void) => Promise<Changed>,
  report: (incident: Incident) => void,
): Promise<void> {
  return new Promise((committed, refused) => {
    let incident: Incident | undefined;
    const update = (next: Incident): void => {
      if (!incident || incident === latest) {
        latest = next;
        report(next);
      }
      incident = next;
      committed();
    };
    send((step) => {
      if ('committed' in step) update({ verb, change: step.committed, partners: [], ended: false });
      else if (incident) update({ ...incident, partners: [...incident.partners, step.partner] });
    }).then(
      (change) => update({ verb, change, partners: change.partners ?? [], ended: true }),
      (error) => (incident ? update({ ...incident, error: messageOf(error) }) : refused(error)),
    );
  });
}

interface DialogProps {
  verb: IncidentAction;
  id: string;
  /** A partner's agent is stopped here only. */
  isForeign: boolean;
  /** Its node gives no answer about it, so the ID may be mistyped. */
  isUnconfirmed: boolean;
  report(incident: Incident): void;
  close(): void;
}

export function IncidentDialog({ verb, id, isForeign, isUnconfirmed, report, close }: DialogProps): VNode {
  const { api } = useOperator();
  const act = (reason: string | undefined): Promise<void> => {
    const call = { id, body: { reason } };
    const send = (onProgress: (step: Progress) => void): Promise<Changed> =>
      verb === 'Unsuspend'
        ? api('unsuspend', call)
        : api(verb === 'Revoke' ? 'revoke' : 'suspend', { ...call, query: { confirm: true }, onProgress });
    return startIncident(verb, send, report);
  };
  const final = verb === 'Revoke';
  return (
    <Confirm
      verb={verb}
      subject={isForeign ? `${id} here` : id}
      reason="required"
      typed={final}
      danger={final}
      act={act}
      close={close}
    >
      {(isForeign ? CONSEQUENCES_HERE : CONSEQUENCES)[verb]}
      {isUnconfirmed &&
        verb === 'Suspend' &&
        ' Its node has not confirmed that this ID exists, so check the spelling.'}
    </Confirm>
  );
}

/** Offers each change to an agent that the role may make. */
import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { AgentView } from '../../core/api/replies.js';
import { useDraft } from '../forms/drafts.js';
import { useOperator } from '../node/operator.js';
import { CardDialog } from './card-edit.js';
import { CapabilitiesDialog, OwnerDialog, TagsDialog, VisibilityDialog } from './edits.js';
import type { Incident } from './incident.js';
import { RecoveryDialog } from './recovery.js';

const EDITS = {
  Capabilities: { needs: 'setCapabilities', Dialog: CapabilitiesDialog },
  Tags: { needs: 'update', Dialog: TagsDialog },
  Visibility: { needs: 'update', Dialog: VisibilityDialog },
  Card: { needs: 'update', Dialog: CardDialog },
  Owner: { needs: 'transfer', Dialog: OwnerDialog },
  Recover: { needs: 'recover', Dialog: RecoveryDialog },
} as const;
type EditName = keyof typeof EDITS;

interface AgentChanges {
  editButtons: VNode | false;
  recoverButton: VNode | false;
  dialog: VNode | false;
}

export function useAgentChanges(
  current: AgentView | undefined,
  report: (incident: Incident) => void,
): AgentChanges {
  const { org, mayManage } = useOperator();
  const [open, setOpen] = useDraft<EditName>('agent dialog');
  // A dialog outlasts a failed read, since it may hold a key that no draft keeps. The node checks the revision.
  const lastRead = useRef(current);
  lastRead.current = current ?? lastRead.current;
  const agent = lastRead.current;
  const isOffered = (name: EditName): boolean =>
    agent?.org === org && agent.status !== 'revoked' && mayManage(EDITS[name].needs, agent);
  const button = (name: EditName): VNode => (
    <button key={name} type="button" class="small" onClick={() => setOpen(name)}>
      {name}…
    </button>
  );
  const edits = (Object.keys(EDITS) as EditName[]).filter((name) => name !== 'Recover' && isOffered(name));
  const Dialog = open && isOffered(open) && EDITS[open].Dialog;
  return {
    editButtons: edits.length > 0 && (
      <div class="row">
        <span class="note">Change</span>
        {edits.map(button)}
      </div>
    ),
    recoverButton: isOffered('Recover') && button('Recover'),
    dialog: Dialog && agent ? <Dialog agent={agent} report={report} close={() => setOpen()} /> : false,
  };
}

import type { BodyInput } from '../core/api/operations.js';
import type { CallApproval } from '../core/call-approvals/schemas.js';
import { ApiGroup } from './administration.js';

/** The calls that wait for a person. The client's token is an admin's, or an approver's own JWT. */
export class CallApprovalsApi extends ApiGroup {
  /** Those that you may see, oldest first. */
  list(): AsyncGenerator<CallApproval> {
    return this.all('listCallApprovals', (page) => page.approvals);
  }

  get(id: string): Promise<CallApproval> {
    return this.requester.call('getCallApproval', { id });
  }

  /** Lets that very call run, once. */
  approve(id: string): Promise<CallApproval> {
    return this.requester.call('approveCall', { id });
  }

  /** The caller is told the `reason`. */
  deny(id: string, { reason }: BodyInput<'denyCall'> = {}): Promise<CallApproval> {
    return this.requester.call('denyCall', { id, body: { reason } });
  }
}

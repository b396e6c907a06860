import type { AgentView } from '../api/replies.js';
import { formatTime } from '../time/format.js';
import { appName } from './names.js';

/** An app, where a decision needs an agent. It has no key and nothing of its own, so only a consent lets it act. */
export function viewOfApp(id: string, org: string): AgentView {
  const never = formatTime(0);
  return {
    ...{ agent_id: appName(id), org, status: 'active', can_act: true },
    ...{ public_key: '', key_fingerprint: '', keys: [], capabilities: [], tags: [], metadata: {} },
    ...{ owner: '', owner_type: 'service', revision: 0, registered_at: never, updated_at: never },
    ...{ last_seen: null, stale: null },
  };
}

import { isDue, renew, type Session } from '../../client/sign-in/session.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import type { SessionFile } from './session-file.js';

/** The token of the session in `file`, renewed if it is due or was `refused`. `send` reaches the issuer. */
export async function currentBearer(
  file: SessionFile,
  send: typeof fetch,
  refused?: string,
): Promise<string> {
  const renewOnce = async (): Promise<Session> => {
    // Another command may have renewed it while this one waited for the lock.
    const latest = await file.read();
    const renewed = await renew(latest, send, Date.now, refused);
    if (renewed !== latest) file.write(renewed);
    return renewed;
  };
  try {
    const session = await file.read();
    return (isDue(session, Date.now(), refused) ? await file.locked(renewOnce) : session).bearer;
  } catch (error) {
    if (!hasCode(error, 'invalid_token')) throw error;
    // The file stays, so that no later command acts as the admin unless the person chooses that.
    throw new RegistryError(
      'invalid_token',
      `${error.message} Run \`agent-registry login --url ${file.url}\`, or \`logout\` to work without it.`,
    );
  }
}

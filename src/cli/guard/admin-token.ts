/** A command can read whatever its guard can, so none runs while the guard holds an admin's token. */
import { findToken, readVariable } from '../../client/environment.js';
import { RegistryClient } from '../../client/index.js';
import type { NodeAccess } from '../../client/token-file.js';
import { hasCode, messageOf, RegistryError, tried } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Logger } from '../../core/ports/logger.js';
import type { Globals } from '../command.js';
import { folderOf } from '../connection.js';
import { badInput } from '../exit.js';

const REMEDY =
  'Make one with `agent-registry token create NAME --role=guard`, and give it with `--token-file`.';
const HOLDS_ADMIN =
  "A command can read whatever the guard can, so the guard must not hold the admin's token.";
const ADMIN_VARIABLES = ['AGENT_REGISTRY_ADMIN_TOKEN', 'AGENT_REGISTRY_ADMIN_TOKEN_FILE'];

const NOT_RUN = new RegistryError(
  'unavailable',
  'This guard runs no command until it knows that its own token is safe to hold. Its log has the cause.',
);

/**
 * Throws for a token that is known to be an admin's. The node may be away, and a token's file may change, so the
 * result must be asked before each call.
 */
export async function refuseAdminToken(
  flags: Globals,
  findNode: () => Promise<NodeAccess>,
  logger: Logger,
): Promise<() => Promise<void>> {
  await refuseLocalCopies(flags);
  const { url, fetch } = await findNode();
  const { tokenFile } = flags;
  let known: { token: string | undefined; isAdmin: Promise<boolean> } | undefined;

  function holdsAdminToken(): Promise<boolean> {
    // While the file is missing or empty, the guard goes on with the token that it had.
    const token = (tokenFile && tried(() => findToken({ tokenFile }).token)) ?? known?.token ?? flags.token;
    if (known && known.token === token) return known.isAdmin;
    const ask = async (): Promise<boolean> => {
      const node = new RegistryClient({ url, fetch, token, timeoutMs: LIMITS.guardRoleMs });
      return (await node.whoami()).role === 'admin';
    };
    const isAdmin = ask().catch((error) => {
      if (known?.isAdmin === isAdmin) known = undefined;
      // The file may be half written.
      if (hasCode(error, 'invalid_token')) return false;
      throw error;
    });
    known = { token, isAdmin };
    return isAdmin;
  }

  if (await holdsAdminToken().catch(() => false)) throw badInput(`${HOLDS_ADMIN} ${REMEDY}`);
  return async () => {
    const problem = await holdsAdminToken().then(
      (isAdmin) => isAdmin && `${HOLDS_ADMIN} ${REMEDY}`,
      (error) => `The node cannot say what role the guard's token has. ${messageOf(error)}`,
    );
    if (!problem) return;
    logger.error({ problem }, 'the command was not run');
    throw NOT_RUN;
  };
}

/** A command can also read a variable that the guard does not use. */
async function refuseLocalCopies(flags: Globals): Promise<void> {
  const variable = ADMIN_VARIABLES.find((name) => readVariable(name) !== undefined);
  if (variable) throw badInput(`${HOLDS_ADMIN} Unset ${variable}.`);
  const folder = await folderOf(flags);
  // A guard that cannot read the folder is just what is wanted.
  const adminToken = await Promise.resolve()
    .then(() => folder.readAdminToken())
    .catch(() => undefined);
  if (flags.token === undefined || flags.token === adminToken) throw badInput(`${HOLDS_ADMIN} ${REMEDY}`);
  if (adminToken !== undefined && readVariable('AGENT_REGISTRY_TOKEN') === adminToken)
    throw badInput(`${HOLDS_ADMIN} Unset AGENT_REGISTRY_TOKEN.`);
}

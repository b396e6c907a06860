/** Tidies this program's variables before the flags are parsed, which reads them as they stand. */
import { readVariable } from '../client/environment.js';
import type { Logger } from '../core/ports/logger.js';

/** Kubernetes sets these in every pod, for each Service whose name starts with `agent-registry`. */
const LINK_NAME = /_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?)$/;
const LINK_ADDRESS = /^(tcp|udp|sctp):\/\//;

const serviceLinks: string[] = [];

export function tidyEnvironment(): void {
  for (const name of Object.keys(process.env).sort()) {
    if (!name.startsWith('AGENT_REGISTRY_')) continue;
    const value = readVariable(name);
    const isLink = LINK_NAME.test(name) || (name.endsWith('_PORT') && LINK_ADDRESS.test(value ?? ''));
    if (isLink) serviceLinks.push(name);
    if (isLink || value === undefined) delete process.env[name];
    else process.env[name] = value;
  }
}

/** For the commands that listen, whose operator might take such a variable for the port in use. */
export function logServiceLinks(logger: Logger): void {
  if (serviceLinks.length > 0)
    logger.info({ variables: serviceLinks }, 'ignored the variables that Kubernetes sets for a Service');
}

import type { z } from 'zod';
import type { CallerRole } from '../../issuers/rules.js';

/** The roles that read everything. */
export const READERS: readonly CallerRole[] = ['admin', 'responder', 'auditor', 'reader', 'owner'];

/** The roles that read every record of a call. */
export const RECORD_READERS: readonly CallerRole[] = ['admin', 'responder', 'auditor'];

/** How a request is admitted. A route outside the API table gives these when it is added. */
export interface RouteTerms {
  /** It takes a right away, brings that news to others, or is asked before either. It has a line of its own. */
  urgent?: true;
  /** It is asked for often, and costs so little that a whole batch fits in one turn of the event loop. */
  light?: true;
  /** It is for monitoring, which must still reach a replica that is cut off or starting. */
  probe?: true;
  /** It is served while the node is still learning back what a restore lost. */
  servedEarly?: true;
  /** It spends an allowance apart from its caller's other requests. With a name, also apart from others that do so. */
  ownAllowance?: true | 'spending';
  /** A suspended agent's JWT is let in. */
  admitsSuspended?: true;
  /** Its body is not held to I-JSON, since nobody signs it and its handler checks each part by itself. */
  lenientJson?: true;
  /** It answers every HTTP method alike. */
  anyMethod?: true;
  /**
   * `ignored`: the Authorization header is no credential for this node.
   * `basic`: a named token may also come as the password of HTTP Basic, as OAuth clients send their secret.
   */
  authorization?: 'ignored' | 'basic';
  /**
   * `fixed`: the reply is the same for every caller.
   * `document`: the same, and any web page may read it.
   * `agents`: it shows a stranger the public agents, and any web page may read that much.
   * `oauth`: all that the caller proves is in the body, so any web page may call it.
   * Each ignores a query, unless it has a schema for one, since probes and cache-busters add their own.
   */
  publicity?: 'fixed' | 'document' | 'agents' | 'oauth';
}

export interface Operation extends RouteTerms {
  summary: string;
  /** The method and the path. Several methods are joined by `|`. */
  route: string;
  /**
   * `public`: as `reader`, except that anyone may read a public agent, and any other looks missing.
   * `signed`: the body's signatures, or the caller's role, are weighed by the action's own rule.
   * `agent`: the headers are those of an agent's call to some service, and the reply's are for that service.
   * `records`: admins, responders and auditors read all, an owner its agents', and an agent or a person its own. A reader does not.
   * `person`: a person with her issuer's JWT, for what is her own, and any of `roles`.
   */
  access: 'anyone' | 'public' | 'reader' | 'signed' | 'agent' | 'records' | 'person' | 'admin';
  /** The roles that may call it. By default these are `READERS` for `reader`, an admin for `admin`, and none for `signed`. */
  roles?: readonly CallerRole[];
  /** An agent may call it under `--reads scoped`, where a handler of its own narrows the reply. */
  scoped?: true;
  /** An agent's or an owner's own JWT is refused, although it reads everything else. */
  gatewaysOnly?: true;
  query?: z.ZodType;
  body?: z.ZodType;
  /** A string schema is sent as plain text. */
  reply: z.ZodType;
  /** It changes something, as every `signed` one does. Any other reply is checked again before it is sent. */
  writes?: true;
  /** 201 in place of 200. */
  creates?: true;
  /** 202 when the reply has an `approval_id`. */
  mayWait?: true;
  /** Server-sent events, each one a `reply`. */
  streams?: true;
  /** It reports its progress without being given `confirm`. */
  confirms?: true;
  /** The caller may ask for the reply as YAML. */
  yaml?: true;
}

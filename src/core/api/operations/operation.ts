import type { z } from 'zod';

export interface Operation {
  summary: string;
  /** The method and the path. Several methods are joined by `|`. */
  route: string;
  /**
   * `public`: as `reader`, except that anyone may read a public agent, and any other looks missing.
   * `signed`: the body's signatures, or an admin token, are weighed by the action's own rule.
   * `roles.ts` has the exceptions for each role.
   * `agent`: the Authorization header is an agent's call to some service, and no credential for this node.
   */
  access: 'anyone' | 'public' | 'reader' | 'signed' | 'agent' | 'admin';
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
}

import { z } from 'zod';
import { ApplyTurn, SetMemberPage, SetupCheck, TurnTaken } from '../../setup/records.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

export const SETUP_OPERATIONS = {
  listSetMembers: {
    summary: 'List what each set of apply has made',
    route: 'GET /v1/setup/members',
    access: 'admin',
    query: requests.Paging,
    reply: SetMemberPage,
  },
  takeApplyTurn: {
    summary: 'Take, keep or end the one turn to apply, and save what it makes',
    route: 'POST /v1/setup/turn',
    access: 'admin',
    writes: true,
    body: ApplyTurn,
    reply: TurnTaken,
  },
  checkSetup: {
    summary: "Check a secret's file or a peer's anchor, as adding it would",
    route: 'POST /v1/setup/check',
    access: 'admin',
    body: SetupCheck,
    reply: z.object({ status: z.literal('ok') }),
  },
} as const satisfies Record<string, Operation>;

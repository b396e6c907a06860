/** How people, apps and consents are named. None of these can be an agent's ID, which has no colon. */
import { z } from 'zod';
import { digest } from '../encoding/bytes.js';
import { canonicalJson } from '../encoding/json.js';

const PERSON_ID = /^person:([a-z0-9.-]{1,253}):[0-9a-f]{32}$/;
const APP_PREFIX = 'app:';

export const PersonId = z.string().regex(PERSON_ID, "A person's ID is person:ORG:HEX");
export const ConsentId = z
  .string()
  .regex(/^cns_[0-9a-f]{24}@[a-z0-9.-]{1,253}$/, "A consent's ID is cns_HEX@ORG");

/** It is derived, so that nothing which a restore or an erasure loses can give a suspended person a new ID. */
export function personIdOf(org: string, issuerUrl: string, subject: string): string {
  return `person:${org}:${digest(canonicalJson([org, issuerUrl, subject])).slice(-32)}`;
}

/** Undefined unless `text` is a person's ID. */
export function orgOfPerson(text: string): string | undefined {
  return PERSON_ID.exec(text)?.[1];
}

/** An app, where an agent's ID could stand too. */
export function appName(id: string): string {
  return APP_PREFIX + id;
}

/** Undefined unless `name` is an app's. */
export function appIdIn(name: string): string | undefined {
  return name.startsWith(APP_PREFIX) ? name.slice(APP_PREFIX.length) : undefined;
}

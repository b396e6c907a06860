/** The logged state of people, apps and consents. These shapes are stored data: add to them, never reinterpret them. */

/** Her name and groups are kept outside the log, so that they can be erased. */
export interface PersonRecord {
  id: string;
  /** Rises when her name or her groups change, which tells caches to read them again. */
  revision: number;
  suspended_at: string | null;
  /** Those that have not been logged as ended, so that one entry can end them all. */
  consents: string[];
  created_at: string;
}

/** A program with no key of its own, which acts only for people. */
export interface AppRecord {
  id: string;
  client_id: string;
  redirect_uris: string[];
  /** Rises when the ID is allowed again after a removal. Consents are tied to one listing. */
  listing: number;
  created_at: string;
  updated_at: string;
  removed_at: string | null;
}

export interface ConsentRecord {
  consent_id: string;
  person: string;
  /** A local agent's ID, or app:ID. */
  to: string;
  app_listing: number | null;
  at: string;
  capabilities: string[];
  service: { name: string; url: string } | null;
  token_digest: string;
  created_at: string;
  until: string;
  ended: { how: 'revoked' | 'expired'; at: string } | null;
}

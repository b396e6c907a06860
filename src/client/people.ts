/** People, the apps that may act for them, and their consents. */
import type { BodyInput, QueryInput, Reply } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import { ApiGroup } from './administration.js';
import type { Confirmation, RetryOptions } from './requester.js';

type Confirm = Pick<Confirmation, 'confirm'>;
type PersonChange = BodyInput<'suspendPerson'>;

/** `person` is her name or her ID. With `confirm`, a change resolves once it holds at every partner and gateway. */
export class PeopleApi extends ApiGroup {
  list(query: Omit<QueryInput<'listPeople'>, 'limit' | 'cursor'> = {}): AsyncGenerator<replies.Person> {
    return this.all('listPeople', (page) => page.people, query);
  }

  get(person: string): Promise<replies.Person> {
    return this.requester.call('getPerson', { id: person });
  }

  /** Ends her consents and her roles. */
  suspend(person: string, { reason, confirm }: PersonChange & Confirm = {}): Promise<Reply<'suspendPerson'>> {
    return this.requester.call('suspendPerson', { id: person, body: { reason }, query: { confirm } });
  }

  /** She can sign in again. No consent comes back. */
  unsuspend(person: string, { reason }: PersonChange = {}): Promise<replies.Person> {
    return this.requester.call('unsuspendPerson', { id: person, body: { reason } });
  }

  /** Removes her name and groups, and ends her consents. A suspension stands. */
  erase(person: string, { reason, confirm }: PersonChange & Confirm = {}): Promise<Reply<'erasePerson'>> {
    return this.requester.call('erasePerson', { id: person, body: { reason }, query: { confirm } });
  }
}

export class AppsApi extends ApiGroup {
  add(app: BodyInput<'addApp'>, { idempotencyKey }: RetryOptions = {}): Promise<replies.App> {
    return this.requester.call('addApp', { body: app, idempotencyKey });
  }

  list(): AsyncGenerator<replies.App> {
    return this.all('listApps', (page) => page.apps);
  }

  get(id: string): Promise<replies.App> {
    return this.requester.call('getApp', { id });
  }

  /** Each field that is given replaces the old value whole. */
  update(id: string, changes: BodyInput<'updateApp'>): Promise<replies.App> {
    return this.requester.call('updateApp', { id, body: changes });
  }

  /** Ends its consents too. */
  remove(id: string, { confirm }: Confirm = {}): Promise<Reply<'removeApp'>> {
    return this.requester.call('removeApp', { id, query: { confirm } });
  }
}

export class ConsentsApi extends ApiGroup {
  /** The client's token must be the person's own JWT. The reply's `token` is for the agent, and is given only now. */
  add(consent: BodyInput<'addConsent'>): Promise<replies.GivenConsent> {
    return this.requester.call('addConsent', { body: consent });
  }

  list(query: Omit<QueryInput<'listConsents'>, 'limit' | 'cursor'> = {}): AsyncGenerator<replies.Consent> {
    return this.all('listConsents', (page) => page.consents, query);
  }

  get(id: string): Promise<replies.Consent> {
    return this.requester.call('getConsent', { id });
  }

  revoke(id: string, { confirm }: Confirm = {}): Promise<Reply<'revokeConsent'>> {
    return this.requester.call('revokeConsent', { id, query: { confirm } });
  }
}

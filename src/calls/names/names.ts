/** Records have only people's IDs. Names are looked up when they are read, so that an erased one is gone from all. */
import type { CallPage } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { quote, RegistryError } from '../../core/errors.js';
import { orgOfPerson, personIdOf } from '../../core/people/names.js';
import { foldPersonName } from '../../core/people/profile.js';
import type { Federation } from '../../federation/federation.js';
import type { OrgServices } from '../../registry/registry.js';
import { Pacer } from '../../store/pacer.js';
import type { Calls } from '../calls.js';
import { PartnerPeople } from './partner-people.js';

const READS_AT_ONCE = 32;

export class CallNames {
  readonly partners: PartnerPeople;
  readonly #pacer = new Pacer();

  constructor(
    private readonly registry: OrgServices,
    private readonly federation: Federation,
    calls: Calls,
    keepMs: number,
  ) {
    const { context } = registry;
    this.partners = new PartnerPeople(context, keepMs);
    federation.resolver.onPerson(({ id, name }) => this.partners.heard(id, name));
    calls.onTaken((records) => {
      for (const { person } of records)
        if (person !== null && orgOfPerson(person) !== context.org) this.partners.recorded(person);
    });
  }

  /** A partner's person is ORG/NAME. Nothing, if the records name nobody. */
  async of(records: readonly CallRecord[]): Promise<CallPage['names']> {
    const { org: home } = this.registry.context;
    // A partner tells only of our own people, and must not have this node name another's.
    const ids = [
      ...new Set(
        records.flatMap(({ org, person, approved_by }) => [
          ...(person && (org === home || orgOfPerson(person) === home) ? [person] : []),
          ...(approved_by && org === home && orgOfPerson(approved_by) === home ? [approved_by] : []),
        ]),
      ),
    ];
    const names: CallPage['names'] = {};
    for (let from = 0; from < ids.length; from += READS_AT_ONCE) {
      await this.#pacer.pace();
      await Promise.all(
        ids.slice(from, from + READS_AT_ONCE).map(async (id) => {
          const name = await this.#nameOf(id);
          if (name !== undefined) names[id] = name;
        }),
      );
    }
    return ids.length > 0 ? names : undefined;
  }

  /** For a reader of all records. A bare name is first one of our own people's, and otherwise one partner's. */
  async idOf(text: string): Promise<string> {
    const { trust } = this.federation;
    const name = foldPersonName(text.trim());
    const slash = name.indexOf('/');
    const named = slash < 0 ? undefined : trust.get(name.slice(0, slash));
    const own = named ? undefined : await this.#ownIdOf(text);
    if (own !== undefined) return own;

    const asked = named ? name.slice(slash + 1) : name;
    const ids = await this.#pacer.map(named ? [named] : trust.all(), ({ org }) =>
      this.partners.idOf(org, asked),
    );
    const [id, other] = ids.filter((each) => each !== undefined);
    if (id === undefined)
      throw new RegistryError(
        'not_found',
        `No person is known here as ${quote(text)}. If her name was erased, search by her ID.`,
        { field: 'person' },
      );
    if (other === undefined) return id;
    throw new RegistryError(
      'invalid_request',
      `Several partners have a person named ${quote(text)}. Name one, such as ${quote(`${orgOfPerson(id)}/${name}`)}.`,
      { field: 'person' },
    );
  }

  /** For any other reader, who must not learn which names exist. An unknown one gives an ID that no record has. */
  async idOrNobody(text: string): Promise<string> {
    return (await this.#ownIdOf(text)) ?? personIdOf(this.registry.context.org, '', '');
  }

  #ownIdOf(text: string): Promise<string | undefined> {
    return this.registry.people.idOf(text.replace(/%2[5F]/gi, decodeURIComponent));
  }

  async #nameOf(id: string): Promise<string | undefined> {
    const org = orgOfPerson(id);
    // No name of ours may pass for a partner's.
    if (org === this.registry.context.org)
      return (await this.registry.people.nameOf(id))?.replace(/[%/]/g, encodeURIComponent);
    const name = await this.partners.nameOf(id);
    return name && `${org}/${name}`;
  }
}

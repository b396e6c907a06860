import type { Basis } from '../../core/access/basis.js';
import { grantNotFound, grantStatusAt, parseTarget } from '../../core/access/grants.js';
import type { GrantAdvice, HeldRight } from '../../core/api/replies.js';
import { sameJson } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import { anyOverlap } from '../../core/names/capabilities.js';
import type { GrantRecord } from '../../core/records.js';
import { bypasses, standsInFor, termsOfGrant } from '../../core/review/overlap.js';
import type { Context } from '../../registry/context.js';
import { Pacer } from '../../store/pacer.js';
import type { AnnouncedServices } from '../announced-services.js';
import type { Review } from './review.js';
import type { ReviewScope } from './sources.js';

/** What an admin should know on adding or removing a grant. It refuses nothing. */
export class GrantAdvisor {
  readonly #pacer = new Pacer();

  constructor(
    private readonly context: Context,
    private readonly review: Review,
    private readonly announced: AnnouncedServices,
  ) {}

  async on(id: string, basis: Basis): Promise<GrantAdvice> {
    const { org, log } = this.context;
    const grant = await log.records.get('grant', id);
    if (!grant) throw grantNotFound(id);
    const { isMissing = false, ...scope } = await this.review.scopeOf(parseTarget(grant.to, org));
    const keeps = (right: HeldRight): boolean => standsInFor(right, grant, org);
    const { rights: others, next_cursor } = await this.review.page(
      // What stops this one agent says nothing of a right that others hold too.
      { ...scope, blocked: undefined, capabilities: grant.capabilities },
      { limit: LIMITS.advisedRights, showsPeople: false, keeps },
      basis,
    );
    return {
      equal: await this.#equalTo(grant, scope),
      others,
      more: next_cursor !== undefined,
      bypassed_by: others.filter((other) => bypasses(other, grant)).map(({ id }) => id),
      bypasses: others.filter((other) => bypasses(grant, other)).map(({ id }) => id),
      missing_agent: isMissing,
      unknown_capabilities: await this.#unknown(grant.capabilities),
    };
  }

  async #equalTo(grant: GrantRecord, { scene: { home, now, peerOf } }: ReviewScope): Promise<string[]> {
    const peer = peerOf(parseTarget(grant.to, home).org);
    const terms = termsOfGrant(grant);
    const equal: string[] = [];
    const alike = this.context.log.records.scan('grant', { terms: [[`to=${grant.to}`], ['open']] });
    for await (const { id, value } of this.#pacer.each(alike)) {
      const stands = id !== grant.grant_id && grantStatusAt(value, peer, now) === 'active';
      if (stands && sameJson(termsOfGrant(value), terms) && equal.push(id) === LIMITS.advisedRights) break;
    }
    return equal;
  }

  async #unknown(capabilities: string[]): Promise<string[]> {
    const unknown = new Set(capabilities);
    for await (const service of this.#pacer.each(await this.announced.addresses())) {
      if (!anyOverlap([...unknown], service.capabilities)) continue;
      for (const one of unknown) if (anyOverlap([one], service.capabilities)) unknown.delete(one);
    }
    return [...unknown];
  }
}

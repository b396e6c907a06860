import { atOneMoment } from '../../core/access/basis.js';
import { sharedStanding } from '../../core/federation/consents.js';
import type { Answer, Question } from '../../core/federation/operations.js';
import { isShared } from '../../core/federation/shared.js';
import type { OrgServices } from '../../registry/registry.js';
import type { TrustList } from '../trust/trust-list.js';
import type { Disclosure } from './disclosure.js';

/** Tells a partner of a consent that is at it, while it may see the agent. Any other consent looks unknown. */
export class ConsentAnswers {
  constructor(
    private readonly registry: OrgServices,
    private readonly trust: TrustList,
    private readonly disclosure: Disclosure,
  ) {}

  /** What is read may be newer than the checkpoint. The feed then names the consent, and the partner asks again. */
  async answer(
    org: string,
    { consent_id, known }: Question<'consent'>,
  ): Promise<Omit<Answer<'consent'>, 'lease_ms'>> {
    const { consents, context } = this.registry;
    const { log, clock } = context;
    const moment = this.disclosure.moment(org);
    const consent = await log.records.get('consent', consent_id);
    const agent = consent?.at === org ? await log.records.get('agent', consent.to) : undefined;
    const isShown = agent !== undefined && isShared(agent, moment.share);
    const whole = isShown ? await atOneMoment((basis) => consents.standing(consent_id, basis)) : null;
    const standing = whole && sharedStanding(whole, this.trust.trusted(org).peer.share_groups ?? []);
    const changes_in_ms = standing?.terms
      ? Math.max(0, Math.floor(Date.parse(standing.terms.until) - clock.now()))
      : null;
    return { consent_id, standing, changes_in_ms, ...(await this.disclosure.checkpointFor(known, moment)) };
  }
}

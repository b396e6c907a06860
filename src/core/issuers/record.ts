/** An issuer as the code reads it, and as it is stored so that an earlier release cannot misread it. */
import { withoutUndefined } from '../encoding/json.js';
import type { IssuerExtensions, IssuerRecord } from '../records.js';
import { hasStandardForm } from './claims.js';
import type { IssuerChanges } from './requests.js';

export type TrustedIssuer = Omit<IssuerRecord, 'extended'> & Required<IssuerExtensions>;

export const NO_EXTENSIONS: Readonly<Required<IssuerExtensions>> = {
  audience_claim: null,
  client_secret_file: null,
  standard_forms: false,
  people: null,
};

export function unpackIssuer({ extended, ...record }: IssuerRecord): TrustedIssuer {
  return { ...record, ...NO_EXTENSIONS, ...extended };
}

export function packIssuer(issuer: TrustedIssuer): IssuerRecord {
  const { audience_claim, client_secret_file, standard_forms, people, ...record } = issuer;
  if (!audience_claim && !client_secret_file && !standard_forms && !people) return record;
  return {
    ...record,
    url: '',
    extended: {
      url: record.url,
      audience_claim,
      client_secret_file,
      standard_forms,
      ...(people && { people }),
    },
  };
}

/** Rules that an earlier release saved stay literal until an admin gives them again. */
export function withChanges(issuer: TrustedIssuer, changes: IssuerChanges): TrustedIssuer {
  const standard_forms = changes.rules?.some(hasStandardForm) ?? issuer.standard_forms;
  return { ...issuer, ...withoutUndefined(changes), standard_forms };
}

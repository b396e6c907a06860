/** An issuer's settings, as the forms that add and edit it hold them. */
import type { VNode } from 'preact';
import type { BodyInput } from '../../core/api/operations.js';
import { tried } from '../../core/errors.js';
import type { KeySet } from '../../core/issuers/requests.js';
import type { Form } from '../forms/form.js';
import { atField } from '../forms/problems.js';
import { REDIRECT_URI } from '../node/issuer-sign-in.js';
import { Copyable } from '../parts/copy.js';
import { Field } from '../parts/fields.js';
import { publicOnly } from './public-only.js';
import type { IssuerReply } from './rules.js';

export function settingsOf(issuer?: IssuerReply) {
  return {
    audience: issuer?.audience ?? '',
    client_id: issuer?.client_id ?? '',
    client_secret_file: issuer?.client_secret_file ?? '',
    audience_claim: issuer?.audience_claim ?? '',
    scope: issuer?.scope ?? '',
    jwks_url: issuer?.jwks_url ?? '',
    jwks: issuer?.jwks ? JSON.stringify(issuer.jwks) : '',
  };
}
export type TypedSettings = ReturnType<typeof settingsOf>;

function keySetIn(text: string): KeySet {
  const json = publicOnly(text);
  const keySet = tried(() => JSON.parse(json));
  if (keySet) return keySet;
  throw new Error('That is not JSON. Paste a JWKS, which starts with {"keys":');
}

/** Only the settings that are given. A blank one is cleared. */
export function settingsFrom({
  audience,
  jwks,
  ...optional
}: Partial<TypedSettings>): BodyInput<'updateIssuer'> {
  return {
    ...Object.fromEntries(Object.entries(optional).map(([name, text]) => [name, text.trim() || null])),
    ...(audience !== undefined && { audience: audience.trim() }),
    ...(jwks !== undefined && { jwks: jwks.trim() ? atField('jwks', () => keySetIn(jwks)) : null }),
  };
}

export function SettingFields({ field }: Pick<Form<TypedSettings>, 'field'>): VNode {
  return (
    <>
      <div class="pair">
        <Field label="Audience" hint="Its JWTs must have this in aud." required {...field('audience')} />
        <Field
          label="Client ID (optional)"
          hint="With one, people can sign in here."
          {...field('client_id')}
        />
      </div>
      <p class="note">For people to sign in, register this redirect address for the client at the issuer:</p>
      <Copyable text={REDIRECT_URI} name="the redirect address" />
      <p class="note">
        Allow the web origin <code>{location.origin}</code> there too, and for the command line the address{' '}
        <code>http://127.0.0.1/callback</code>.
      </p>
      <details>
        <summary>Scope and keys</summary>
        <div class="stack">
          <Field label="Scope (optional)" hint="What sign-in asks the issuer for." {...field('scope')} />
          <Field
            label="Client secret file (optional)"
            hint="The name of a file in the node's folder of secrets, never the secret itself. Google needs one."
            {...field('client_secret_file')}
          />
          <Field
            label="Audience claim (optional)"
            hint="If not aud. Cognito's access tokens use client_id."
            {...field('audience_claim')}
          />
          <Field
            label="Key set URL (optional)"
            hint="For an issuer without discovery."
            {...field('jwks_url')}
          />
          <Field
            type="long"
            label="Key set (optional)"
            hint="A JWKS, for an issuer that this node cannot reach."
            {...field('jwks')}
          />
        </div>
      </details>
    </>
  );
}

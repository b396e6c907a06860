/** The consent page, to which /oauth/authorize sends a person. It stands outside the shell, since she needs no role. */
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { AuthorizationPreview } from '../../core/api/replies.js';
import { hasCode, messageOf } from '../../core/errors.js';
import { revealed } from '../../core/text/printable.js';
import icon from '../icon.svg';
import type { Account } from '../node/account.js';
import { useAction } from '../node/action.js';
import { connect, NODE_URL } from '../node/api.js';
import { Problem } from '../parts/frames.js';
import { freshCaller } from '../people/freshness.js';
import { Answers, RequestFacts } from '../people/question.js';
import type { SignInActions } from './sign-in.js';

export function isAuthorizing(): boolean {
  return (location.origin + location.pathname).replace(/\/$/, '') === `${NODE_URL}/console/authorize`;
}

function Sheet({ title, children }: { title: string; children: ComponentChildren }): VNode {
  useEffect(() => {
    document.title = `${title} · Agent Registry`;
  }, [title]);
  return (
    <main class="sign-in authorize">
      <div class="panel">
        <img src={icon} alt="" width="40" height="40" />
        <h1>{title}</h1>
        {children}
      </div>
    </main>
  );
}

function Failed({ cause, children }: { cause: string; children?: ComponentChildren }): VNode {
  return (
    <Sheet title="This request cannot go on">
      <Problem detail={cause} />
      <p class="note">Nothing was given to the app.</p>
      <button type="button" onClick={() => location.reload()}>
        Try again
      </button>
      {children}
    </Sheet>
  );
}

interface AskProps {
  org: string;
  issuer: string;
  /** Leaves for the issuer that has people, and comes back to this address. */
  leave(anotherAccount: boolean): Promise<void>;
  notice: string | undefined;
  /** Whether this browser has a sign-in that is no person's. */
  replaces?: boolean;
}

function AskToSignIn({ org, issuer, leave, notice, replaces }: AskProps): VNode {
  const action = useAction();
  return (
    <Sheet title={`Sign in to ${org}`}>
      <p>An app asks to act for you. Sign in as yourself to see what it asks for.</p>
      {replaces && (
        <p class="notice warn">
          This browser's sign-in to the console is not a person's. Signing in as a person ends it.
        </p>
      )}
      <Problem detail={action.error ?? notice} />
      <button type="button" class="primary" onClick={() => action.run(() => leave(false))}>
        Sign in with {issuer}
      </button>
      <button type="button" onClick={() => action.run(() => leave(true))}>
        Use another account
      </button>
    </Sheet>
  );
}

/** What is known of the request so far. Without a `name`, whoever is signed in is no person. */
interface Asked {
  name?: string;
  whyNoPerson?: string;
  preview?: AuthorizationPreview;
  now?: number;
  error?: unknown;
}

function Question({ account, ...signIn }: AskProps & { account: Account }): VNode | null {
  const [api, query] = useMemo(() => [connect(account), location.search.slice(1)] as const, [account]);
  const [asked, setAsked] = useState<Asked>();
  const [answered, setAnswered] = useState<{ allow: boolean; next: string }>();
  const action = useAction();
  useEffect(() => {
    const read = async (): Promise<Asked> => {
      const { person, why_no_person, server_time } = await freshCaller(api, account.bearer);
      if (!person) return { whyNoPerson: why_no_person };
      const outcome = await api('previewAuthorization', { body: { query } }).then(
        (preview) => ({ preview }),
        (error) => ({ error }),
      );
      return { name: person.name ?? person.id, now: Date.parse(server_time), ...outcome };
    };
    read().then(setAsked, (error) => setAsked({ error }));
  }, [api]);

  const answer = async (allow: boolean, { service, capabilities }: AuthorizationPreview): Promise<void> => {
    // The page may have stood open for long.
    if (allow) await freshCaller(api, account.bearer);
    const { redirect_to } = await api('decideAuthorization', {
      body: { query, allow, shown: { service, capabilities } },
    });
    setAnswered({ allow, next: redirect_to });
    location.replace(redirect_to);
  };

  if (!asked) return null;
  const { name, whyNoPerson = signIn.notice, preview, now = 0, error } = asked;
  if (name === undefined && (!error || hasCode(error, 'unauthorized', 'forbidden')))
    return <AskToSignIn {...signIn} replaces={!error} notice={error ? messageOf(error) : whyNoPerson} />;
  const who = name !== undefined && (
    <div class="waiting">
      <p>
        Signed in to {signIn.org} as <bdi class="name">{revealed(name)}</bdi>
      </p>
      <button type="button" class="small" onClick={() => action.run(() => signIn.leave(true))}>
        Use another account
      </button>
    </div>
  );
  if (!preview) return <Failed cause={messageOf(error)}>{who}</Failed>;
  // An app with a scheme of its own opens beside the browser, and this page stays.
  if (answered)
    return (
      <Sheet title={`You ${answered.allow ? 'allowed' : 'denied'} ${preview.app.id}`}>
        <p role="status">
          If it does not open, <a href={answered.next}>return to it</a>. Then you can close this tab.
        </p>
      </Sheet>
    );
  return (
    <Sheet title={`Let ${preview.app.id} act for you?`}>
      {who}
      <RequestFacts preview={preview} now={now} />
      <Problem detail={action.error} />
      <Answers busy={action.busy} answer={(allow) => action.run(() => answer(allow, preview))} />
    </Sheet>
  );
}

interface AuthorizeProps extends Pick<SignInActions, 'withIssuer'> {
  account: Account | undefined;
  notice: string | undefined;
}

export function AuthorizePage({ account, notice, withIssuer }: AuthorizeProps): VNode | null {
  const [node, setNode] = useState<{ org: string; issuer: string } | { error: string }>();
  useEffect(() => {
    const read = async (): Promise<{ org: string; issuer: string }> => {
      const [{ org }, { issuers }] = await Promise.all([connect()('whoami'), connect()('listSignIns')]);
      const issuer = issuers.find(({ people }) => people)?.id;
      if (issuer) return { org, issuer };
      throw new Error(
        `People cannot sign in to ${org}. An admin must give an issuer people and a client ID.`,
      );
    };
    read().then(setNode, (error) => setNode({ error: messageOf(error) }));
  }, []);
  if (!node) return null;
  if ('error' in node) return <Failed cause={node.error} />;
  const leave = (anotherAccount: boolean): Promise<void> => withIssuer(node.issuer, { anotherAccount });
  const signIn = { ...node, leave, notice };
  return account ? <Question key={account.id} account={account} {...signIn} /> : <AskToSignIn {...signIn} />;
}

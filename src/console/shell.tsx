/** The frame around every page. */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { ROLES } from './admin/roles.js';
import icon from './icon.svg';
import { useEvents } from './node/changes.js';
import { useOperator } from './node/operator.js';
import { Badge } from './parts/badges.js';
import { Empty, Page, Panel } from './parts/frames.js';
import { Link, usePlace } from './router.js';
import { isOpenTo, OWN_PAGE, SECTIONS, type Section } from './sections.js';

function NotFound(): VNode {
  return (
    <Page title="Page not found">
      <Panel>
        <Empty title="The console has no such page">
          Check the address, or go to the <Link to="">overview</Link>.
        </Empty>
      </Panel>
    </Page>
  );
}

function NotAllowed({ path, label, whoMay }: Section): VNode {
  const { role } = useOperator();
  if (path === OWN_PAGE || !role)
    return (
      <Page title={label}>
        <Panel>
          {role ? (
            <Empty title="This page is a person's own">
              Sign in as yourself, at the issuer that has people.
            </Empty>
          ) : (
            <Empty title="This page needs a role">
              You have none. Go to <Link to={OWN_PAGE}>your page</Link>.
            </Empty>
          )}
        </Panel>
      </Page>
    );
  return (
    <Page title={label}>
      <Panel>
        <Empty title="Your role cannot use this page">
          Your role, {role}, {ROLES[role].charAt(0).toLowerCase() + ROLES[role].slice(1)} {whoMay}
        </Empty>
      </Panel>
    </Page>
  );
}

function Connection(): VNode {
  return (
    <span role="status">
      <Badge of={useEvents(useOperator())} />
    </span>
  );
}

function Menu({ current }: { current: string }): VNode {
  const operator = useOperator();
  const groups = Object.entries(SECTIONS).map(([heading, all]) => ({
    heading,
    sections: all.filter((section) => isOpenTo(operator, section)),
  }));
  return (
    <nav aria-label="Sections">
      {groups.map(
        ({ heading, sections }) =>
          sections.length > 0 && (
            <ul key={heading} aria-label={heading}>
              {sections.map(({ path, label }) => (
                <li key={path}>
                  <Link to={path} current={path === current}>
                    {label}
                  </Link>
                </li>
              ))}
            </ul>
          ),
      )}
    </nav>
  );
}

interface ShellProps {
  signOut(): void;
  /** Signs out, and has this issuer, or else the one that has people, ask who is signing in. */
  switchAccount(issuer: string | undefined): void;
}

export function Shell({ signOut, switchAccount }: ShellProps): VNode {
  const operator = useOperator();
  const { org, name, issuer, role, owner, person, may } = operator;
  const { steps } = usePlace();
  const [first = role ? '' : OWN_PAGE, ...rest] = steps;
  const section = Object.values(SECTIONS)
    .flat()
    .find(({ path }) => path === first);
  // Only a narrow screen folds the menu away.
  const [open, setOpen] = useState(false);
  useEffect(() => {
    const close = (): void => setOpen(false);
    addEventListener('popstate', close);
    return () => removeEventListener('popstate', close);
  }, []);
  return (
    <div class="shell">
      <header class="side">
        <div class="brand">
          <img src={icon} alt="" width="32" height="32" />
          <div>
            <strong>{org}</strong>
            <small>Agent Registry</small>
          </div>
        </div>
        {may('followEvents') && <Connection />}
        <button type="button" class="narrow" aria-expanded={open} onClick={() => setOpen(!open)}>
          Menu
        </button>
        <div class={open ? 'menu open' : 'menu'}>
          <Menu current={first} />
          <div class="account">
            <small>
              {name ? `Signed in as ${name}` : 'No token'}
              <br />
              Role: {role ?? 'none'}
              {owner && ` of ${owner}`}
            </small>
            <button type="button" onClick={() => signOut()}>
              {name ? 'Sign out' : 'Sign in'}
            </button>
            {(issuer || person) && (
              <button type="button" onClick={() => switchAccount(issuer)}>
                Use another account
              </button>
            )}
          </div>
        </div>
      </header>
      <main key={steps.join('/')}>
        {section && !isOpenTo(operator, section, rest) ? (
          <NotAllowed {...section} />
        ) : (
          section?.page(...rest) || <NotFound />
        )}
      </main>
    </div>
  );
}

import type { VNode } from 'preact';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Badge } from '../parts/badges.js';
import { Panel } from '../parts/frames.js';
import { Link } from '../router.js';

/** For an admin of a node that has no agents yet. */
export function FirstSteps({ hasPeers }: { hasPeers: boolean }): VNode {
  const { org } = useOperator();
  const issuers = useLive((api, signal) => api('listIssuers', { query: { limit: 1 }, signal }), []);
  const steps = [
    {
      title: 'Register an agent',
      text: 'It gets an identity that others can check, and that you can revoke.',
      link: <Link to="agents/register">Open the form</Link>,
      isDone: false,
    },
    {
      title: 'Let people sign in',
      text: "Trust your company's sign-in, so that the log names people and nobody shares a token.",
      link: <Link to="issuers">Add an issuer</Link>,
      isDone: Boolean(issuers.value?.issuers.length),
    },
    {
      title: 'Pair with a partner',
      text: "Swap anchors with another organisation's node, so that your agents can find each other.",
      link: <Link to="federation/pair">Start pairing</Link>,
      isDone: hasPeers,
    },
  ];
  return (
    <Panel title="First steps" note={`${org} has no agents yet.`}>
      <ol class="steps">
        {steps.map(({ title, text, link, isDone }) => (
          <li key={title}>
            <h3>{title}</h3>
            <p class="note">{text}</p>
            <div>{isDone ? <Badge of="completed" /> : link}</div>
          </li>
        ))}
      </ol>
    </Panel>
  );
}

/** The log has only a person's ID, so her name is asked for. */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Api } from '../node/api.js';
import { useOperator } from '../node/operator.js';
import { PersonLink } from '../parts/badges.js';

/** The lines of one page share a request. No answer is kept, since a name can be erased. */
const asking = new Map<string, Promise<string | null>>();

function nameOf(api: Api, id: string): Promise<string | null> {
  const answer =
    asking.get(id) ??
    api('getPerson', { id })
      // The ID says enough without it.
      .then(
        ({ name }) => name,
        () => null,
      )
      .finally(() => asking.delete(id));
  asking.set(id, answer);
  return answer;
}

export function LoggedPerson({ id }: { id: string }): VNode {
  const { api, may } = useOperator();
  const [known, setKnown] = useState<{ id: string; name: string | null }>();
  useEffect(() => {
    if (may('getPerson')) void nameOf(api, id).then((name) => setKnown({ id, name }));
  }, [api, id]);
  return <PersonLink id={id} name={known?.id === id ? known.name : null} />;
}
